"""`lbm_channel` as jobs see it."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import maximum_filter1d

import tailrace
from tailrace.running.preparing.preparation import prepare
from tailrace.schema.documents import read_file
from tailrace.simulation.segments.program import Run
from tailrace.simulation.segments.running import prepared
from tailrace.util.errors import JobFailed, JobRefused
from tailrace_models.lbm.channel import PARAMS, lbm_channel
from tailrace_models.params import filled
from tests.support.jobs import vary
from validation.flow import Flow

EXAMPLE = Path(__file__).parents[3] / "examples/flow/drag.yaml"
EVENT = {"kind": "maximum", "observable": "drag", "window": 10, "above": 2.0, "horizon": 20}


def job(method, repeats=1, **params):
    model = {"name": "lbm_channel", "params": params}
    parts = {"model": model, "event": EVENT, "method": method, "stop": {"repeats": repeats}}
    return {"seed": 1, **parts, "paths": {"keep": 0}}


def started(folder, seed=1):
    program = lbm_channel.program(filled(PARAMS, {}))
    folder.mkdir()
    run = Run(folder, prepared(program, lambda _: None), lambda _: None)
    program.start(run, seed)
    return program, run


@pytest.mark.slow
def test_two_short_segments_equal_a_long_one_bit_for_bit(tmp_path):
    (program, whole), (_, cut) = started(tmp_path / "whole"), started(tmp_path / "cut")
    rows = program.advance(whole, 2000, 1, 0)
    pieces = [program.advance(cut, 740, 2, 0), program.advance(cut, 1260, 3, 740)]
    assert np.array_equal(rows, np.vstack(pieces))
    [one], [other] = whole.folder.iterdir(), cut.folder.iterdir()
    assert one.read_bytes() == other.read_bytes()


@pytest.mark.slow
def test_starts_from_one_base_state_part_in_their_spinup(tmp_path):
    drags = []
    for kick in range(120):
        program, run = started(tmp_path / str(kick), seed=kick // 2)
        program.perturb(run, kick, program.traits.perturbation)
        program.advance(run, program.traits.spinup_steps, 0, 0)
        drags.append(program.advance(run, 400, 0, 0)[:, 0])
    assert abs(np.corrcoef(np.ravel(drags[::2]), np.ravel(drags[1::2]))[0, 1]) < 0.25


@pytest.mark.slow
def test_cloning_agrees_with_one_unbroken_run():
    flow = Flow()
    flow.run(100)
    means = np.convolve(flow.run(6000)[:, 0], np.full(40, 1 / 40), "valid")
    passed = maximum_filter1d(means, 41)[41:-41] > EVENT["above"]
    shares = [each.mean() for each in np.array_split(passed, 100)]
    direct, error = np.mean(shares), np.std(shares, ddof=1) / 10
    chance = tailrace.run(job({"name": "gktl", "tilt": 0.3, "replicas": 16}, 12)).probability
    assert chance.std_error < direct / 4
    assert abs(chance.estimate - direct) < 3.5 * np.hypot(chance.std_error, error)


@pytest.mark.slow
def test_an_extreme_path_is_run_again_for_its_vorticity(tmp_path):
    asked = job({"name": "gktl", "tilt": 0.5, "replicas": 16}) | {"paths": {"restarts": 1}}
    [path] = tailrace.run(asked, restarts=tmp_path).restarts
    field = np.array(path.snapshot.values)
    assert (path.snapshot.field, field.shape) == ("vorticity", (40, 96))
    assert not field[16:24, 48:56].any()
    assert field[24:26, 48:52].mean() < 0 < field[14:16, 48:52].mean()  # the square's shear layers


@pytest.mark.slow
def test_the_study_of_the_drag_at_toy_size_maps_a_pressure_that_pushes_the_square():
    small = {"event__above": 1.8, "event__curve_from": 1.7, "stop__total_steps": 400_000}
    found = tailrace.run(vary(read_file(EXAMPLE), event__return_period=None, **small)).to_xarray()
    assert found.pressure_composite.dims == ("lag", "y", "x")

    def push(pressure):
        faces = pressure.sel(y=slice(2, 3))
        return 2 * float((faces.isel(x=47) - faces.isel(x=56)).mean())

    # The drag is nearly all from the pressure on the square's two faces.
    usual, during = push(found.pressure_climatology), push(found.pressure_event)
    assert usual == pytest.approx(1.61, rel=0.2)
    assert 1.08 < during / usual < 1.35


def test_a_blow_up_fails_the_job_with_advice():
    with pytest.raises(JobFailed, match=r"blew up.*method\.perturbation"):
        tailrace.run(job({"name": "gktl", "tilt": 5, "replicas": 8, "perturbation": 100}))


@pytest.mark.parametrize(
    ("params", "field"),
    [
        ({"cells": 7}, "cells"),
        ({"cells": 128, "length": 200}, "cells"),
        ({"reynolds": 2}, "reynolds"),
        ({"bars": 11}, "bars"),
        ({"obstacle_at": 10}, "obstacle_at"),
        ({"bars": 1, "obstacle_at": 4}, "obstacle_at"),
        ({"speed": 0.5}, "speed"),
    ],
)
def test_impossible_params_are_refused(params, field):
    with pytest.raises(JobRefused, match=rf"model\.params\.{field}"):
        prepare(job({"name": "mc"}, **params))


def test_the_example_is_checked_without_numba():
    code = f"""
import sys
from tailrace.running.preparing.preparation import prepare
from tailrace_models.lbm.channel import lbm_channel
lbm_channel.describe()
prepare({read_file(EXAMPLE)})
print("numba" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
