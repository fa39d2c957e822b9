"""A toy climate with seasons and no noise: chaotic weather on a ring of sites, over a slow soil.

Each site has the phase of a wave, which its neighbours push on. Heat dries the soil, and in summer
a dry soil adds to the heat. The functions take one state or many, along the first axis.
"""

import numpy as np

SITES, REGION = 16, slice(0, 4)
SOIL, DAY = SITES, SITES + 1  # a state is the phases, the soil and the day of the year
_LEFT, _RIGHT = np.roll(np.arange(SITES // 2), 1), np.roll(np.arange(SITES // 2), -1)


def a_day_on(state, warming=0.0):
    """Change the state in place, and give the temperature at each site."""
    even, odd = state[0:SITES:2], state[1:SITES:2]
    waves = np.sin(odd)
    even += 0.45 * (waves + waves[_LEFT])
    waves = np.sin(even)
    odd += 0.45 * (waves - waves[_RIGHT]) + 0.3
    state[:SITES] %= 2 * np.pi
    state[SOIL] -= state[SOIL] / 60 + 0.1 * np.cos(state[REGION]).mean(axis=0)
    state[DAY] = (state[DAY] + 1) % 365
    return temperature(state, warming)


def temperature(state, warming=0.0):
    summer = np.cos(2 * np.pi * (state[DAY] - 200) / 365)
    field = 11 + warming + 9 * summer + 5 * np.cos(state[:SITES])
    field[REGION] -= (1 + summer) * state[SOIL]
    return field


class Climate:
    dt, segment_steps = 1.0, 5
    observables, fields = ("tas", "soil"), ("temperature",)

    def __init__(self, warming):
        self.warming = warming

    def start(self, rng):
        return np.append(rng.uniform(0, 2 * np.pi, SITES), (0.0, 0.0))

    def advance(self, state, rng, steps):
        state, rows = state.copy(), np.empty((steps, 2))
        for row in rows:
            row[:] = a_day_on(state, self.warming)[REGION].mean(), state[SOIL]
        return state, rows

    def perturb(self, state, rng, amplitude):
        return state + np.append(amplitude * rng.standard_normal(SITES), (0.0, 0.0))

    def observe(self, state):
        return temperature(state, self.warming)[REGION].mean(), state[SOIL]

    def observe_fields(self, state):
        return {"temperature": temperature(state, self.warming)}
