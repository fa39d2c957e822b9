"""The Lorenz-96 ring in JAX, which advances 64 members in one call. See docs/batches.md."""

from functools import partial

import jax
import jax.numpy as jnp

DT = 0.05


def tendency(x, forcing):
    return (jnp.roll(x, -1, -1) - jnp.roll(x, 2, -1)) * jnp.roll(x, 1, -1) - x + forcing


def step(x, forcing):
    a = tendency(x, forcing)
    b = tendency(x + DT / 2 * a, forcing)
    c = tendency(x + DT / 2 * b, forcing)
    return x + DT / 6 * (a + 2 * b + 2 * c + tendency(x + DT * c, forcing))


@partial(jax.jit, static_argnames="steps")
def run(x, forcing, steps):
    def one_step(x, _):
        x = step(x, forcing)
        return x, {"energy": (x**2).mean(axis=-1) / 2, "x1": x[:, 0]}

    x, seen = jax.lax.scan(one_step, x, length=steps)
    return x, {name: each.T for name, each in seen.items()}


@jax.jit
def displaced(x, seed, amplitude):
    return x + amplitude * jax.random.normal(jax.random.key(seed), x.shape)


class Ring:
    batch, dt, segment_steps = 64, DT, 4
    observables, fields = ("energy", "x1"), ("x",)
    stationary, spinup, perturbation = True, 10, 0.01

    def __init__(self, sites=40, forcing=8.0):
        self.sites, self.forcing = sites, forcing

    def start(self, rng):
        return displaced(jnp.full(self.sites, self.forcing / 4), rng.integers(2**31), 3.0)

    def perturb(self, state, rng, amplitude):
        return displaced(state, rng.integers(2**31), amplitude)

    def advance(self, states, rngs, steps):
        return run(states, self.forcing, steps)

    def observe_fields(self, states):
        return {"x": states}
