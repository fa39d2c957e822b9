"""Models that run in segments. Pinned digits depend on them: add a class, never change one."""


class Noisy:
    dt = 0.1
    segment_steps = 5
    observables = ("x",)

    def start(self, rng):
        return 0.0

    def step(self, state, rng):
        return 0.9 * state + 0.3 * rng.normal()

    def observe(self, state):
        return {"x": state}


class Stationary(Noisy):
    stationary = True
    spinup = 1
    memory = 1

    def start(self, rng):
        return 0.6 * rng.normal()


class Chaotic:
    """The logistic map."""

    dt = 1
    segment_steps = 4
    observables = ("x",)
    stationary = True
    spinup = 4
    memory = 4
    perturbation = 0.01

    def start(self, rng):
        return 0.1 + 0.8 * rng.random()

    def step(self, state, rng):
        return 3.9 * state * (1 - state)

    def observe(self, state):
        return {"x": state}

    def perturb(self, state, rng, amplitude):
        return min(max(state + amplitude * rng.normal(), 0.01), 0.99)
