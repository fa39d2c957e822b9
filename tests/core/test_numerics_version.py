import tailrace
from tailrace.version import NUMERICS
from tests.support.jobs import AVERAGE, OU, WALK, vary


def test_a_change_of_digits_comes_with_a_new_numerics_version():
    """Stored jobs are continued while NUMERICS is the same. If this fails, raise it."""
    jobs = [
        OU,
        vary(WALK, stop={"repeats": 200}),
        vary(OU, model__start="stationary", model__scheme="heun", event__window=1, event__above=2),
        vary(OU, model={"name": "lorenz63"}, event__kind="average", event__above=7),
        vary(AVERAGE, method__tilt=[0.5, 1], stop={"relative_error": 0.02}),
    ]
    steps = [tailrace.run(job).cost.steps for job in jobs]
    assert (NUMERICS, steps) == (4, [4217734, 194760, 5802602, 5437708, 25200000])
