"""The compiled engine of the equation models.

Paths run side by side in `LANES` vector lanes, `BLOCK` steps at a time. For each block, three
functions fill rows of one number per lane: `noise` draws the normals, a generated `step` advances
the variables, and a generated `observe` evaluates the monitor. `driver` then looks only at lanes
in which something happened, and refills those whose path has ended. Every lane runs the same
instructions in exact IEEE arithmetic, so a path's digits do not depend on its lane.
"""
