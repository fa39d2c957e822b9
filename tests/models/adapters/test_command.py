import struct
import sys

import netCDF4
import numpy as np
import pytest
from scipy.io import FortranFile

import tailrace
from tailrace.running.preparing.preparation import prepare
from tailrace.simulation.catalog import describe_models
from tailrace.simulation.segments.program import SegmentFailed
from tailrace_models.adapters.perturbations import FilePerturbation
from tests.support.jobs import digits, vary
from tests.support.programs import MAP_JOB, write_map, write_model

PYTHON = [sys.executable, "-I", "-c"]
ONE_PATH = vary(MAP_JOB, method={"name": "mc", "replicas": 1}, event__above=0)


def path_of(job=ONE_PATH):
    return tailrace.run(job).paths.sample[0].values["x"]


def test_a_path_is_what_the_program_computes_across_restarts(models):
    (write_map(models, start=None, start_from="ready") / "ready").mkdir()
    (models / "map" / "ready" / "only").write_bytes(struct.pack("d", 0.3))
    expected = [0.3]
    for _ in range(30):
        expected.append(3.9 * expected[-1] * (1 - expected[-1]))
    assert path_of()[1:] == pytest.approx(expected[1:], abs=1e-5)


TO_NETCDF = """
import netCDF4
with netCDF4.Dataset("out.nc", "w") as file:
    file.createDimension("time"), file.createDimension("point", 1)
    file.createVariable("v", "f8", ("time", "point"))[:, 0] = open("out").read().split()[1:]
"""


@pytest.mark.parametrize(
    ("fault", "changes"),
    [
        ("pass", {"output": None, "extract": ["tail", "-n", "+2", "out"]}),
        ("pass", {"output": "out.nc", "extract": [*PYTHON, TO_NETCDF], "observables": {"x": "v"}}),
        ("rows.insert(0, '7')", {}),
        (
            "open('new', 'wb').write(struct.pack('d', x)); x = 0.5",
            {"rename": {"new": "state"}},
        ),
        ("pass", {"launcher": {"prefix": ["env", "A=1"]}}),
    ],
    ids=["extract", "netcdf", "first row", "rename", "prefix"],
)
def test_other_ways_to_couple_a_program_give_the_same_path(models, fault, changes):
    write_map(models)
    plain = path_of()
    write_map(models, fault, **changes)
    assert path_of() == plain


def test_a_row_can_stand_for_several_steps(models):
    write_map(models)
    plain = path_of()
    write_map(models, "rows = rows[4::5]", output_every=5)
    assert path_of()[1:] == np.repeat(plain[5::5], 5).tolist()
    with pytest.raises(tailrace.JobRefused, match="use 30 or 35"):
        prepare(vary(ONE_PATH, event__horizon=32))


def test_templates_links_and_stdin_reach_the_program_and_secrets_do_not(
    models, tmp_path, monkeypatch
):
    for name in (
        "TAILRACE_TOKEN",
        "PGPASSWORD",
        "PGPASSFILE",
        "CELERY_BROKER_URL",
        "AWS_SECRET_ACCESS_KEY",
    ):
        monkeypatch.setenv(name, "hush")
    seen = "[sys.stdin.read(), open('big').read(), 'hush' in str(os.environ), os.environ['A']]"
    folder = write_map(
        models,
        f"print({seen}, file=open({str(tmp_path / 'seen')!r}, 'a'))",
        params={"n": 3, "rate": 0.5},
        templates={"deck.nml": "deck"},
        links=["big"],
        stdin="deck.nml",
        environment={"A": 1},
    )
    (folder / "deck").write_text("&a n={params.n} r={params.rate} t={time}-{end_time} {other} /")
    (folder / "big").write_text("boundary")
    path_of(vary(ONE_PATH, model__params={"rate": 2}))
    last = (tmp_path / "seen").read_text().splitlines()[-1]
    assert last == "['&a n=3 r=2.0 t=20.0-30.0 {other} /', 'boundary', False, '1']"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("sys.exit('negative pressure')", "ended with status 1. Its log ends:\nnegative pressure"),
        ("os.kill(os.getpid(), 8)", "killed by signal 8"),
        ("time.sleep(60)", "timeout of 2 s"),
        ("sys.exit()", "status 0, but wrote no new state"),
        ("open('state', 'w'); sys.exit()", "left no state, or an empty one"),
        ("open('state', 'w').write('new'); sys.exit()", "wrote no out"),
        ("rows = rows[:7]", "gave 7 rows of output for 10 steps"),
        ("rows[3] = 'NaN'", "NaN or infinite"),
        ("rows[3] = '*****'", "line 5 has '*****' in place of a number"),
    ],
)
def test_a_fault_is_tried_three_times_and_then_fails_the_job(models, tmp_path, fault, words):
    write_map(
        models,
        f"print(seed, file=open({str(tmp_path / 'tries')!r}, 'a'), flush=True); {fault}",
        timeout=2,
    )
    with pytest.raises(tailrace.JobFailed, match=r"The command `.*/sim' run 10 \d+`") as failure:
        tailrace.run(MAP_JOB)
    assert words in str(failure.value)
    seeds = (tmp_path / "tries").read_text().split()
    assert seeds == seeds[:1] * 3  # never redrawn


def test_the_copies_of_a_state_get_seeds_of_their_own(models, tmp_path):
    write_map(models, f"print(x, seed, file=open({str(tmp_path / 'seen')!r}, 'a'))", perturb=None)
    tailrace.run(vary(MAP_JOB, method__replicas=8, method__tilt=5, paths={"keep": 0}))
    ends, seeds = np.loadtxt(tmp_path / "seen").T
    assert len(set(ends)) < len(set(seeds)) == 24  # this program ignores them, so copies stay alike


@pytest.mark.slow
def test_a_passing_fault_changes_no_digit(models, tmp_path):
    write_map(models)
    plain = digits(tailrace.run(MAP_JOB))
    marker = f"{str(tmp_path)!r} + f'/{{seed}}'"
    write_map(models, f"os.path.exists({marker}) or (open({marker}, 'w'), sys.exit(1))")
    assert digits(tailrace.run(MAP_JOB)) == plain


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"adapter": "comand"}, "did you mean 'command'"),
        ({"advance": "./sim run"}, "advance: must be a list of words"),
        ({"advance": ["sim", "{stepss}"]}, "did you mean 'steps'"),
        ({"state": ["../state"]}, "state.0: must be a path inside"),
        ({"output": None}, "output: is missing"),
        ({"timout": 1}, "did you mean 'timeout'"),
        ({"output_every": 3}, "segment_steps: must be a multiple of 3"),
        ({"templates": ["deck"]}, "cannot read deck"),
        ({"perturb": {"format": "netcdf", "file": "a"}}, "perturb.variables: is needed"),
        ({"params": {"x": 1}}, "also a param"),
    ],
)
def test_a_bad_model_file_is_refused_by_name_and_hides_no_other_model(models, changes, words):
    write_map(models, **changes)
    with pytest.raises(tailrace.JobRefused, match=r"model\.name: in map/model\.yaml") as refused:
        prepare(MAP_JOB)
    assert words in str(refused.value)
    assert "ou" in [each.name for each in describe_models()]


@pytest.mark.parametrize(
    ("model", "field"),
    [
        ({"name": "../my models/map"}, "model.name"),
        ({"name": "map", "dt": 0.5}, "model.dt"),
        ({"name": "map", "start": "stationary"}, "model.start"),
        ({"name": "map", "params": {"rate": "1; rm x"}}, "model.params.rate"),
    ],
)
def test_a_job_can_only_name_a_model_and_give_it_numbers(models, model, field):
    write_map(models, params={"rate": 1.0})
    with pytest.raises(tailrace.JobRefused, match=f"^{field}: "):
        prepare(vary(MAP_JOB, model=model))


@pytest.mark.slow
def test_the_restart_files_of_an_extreme_path_give_that_path_again(models, tmp_path):
    write_map(models)
    job = vary(MAP_JOB, method__replicas=6, paths={"restarts": 2})
    result, values = tailrace.run(job, restarts=tmp_path / "kept"), []
    for point in result.restarts[0].segments:
        [x] = struct.unpack("d", (tmp_path / "kept" / point.folder / "state").read_bytes())
        values += [x := 3.9 * x * (1 - x) for _ in range(point.steps)]
    assert np.mean(values) == pytest.approx(result.paths.sample[0].level)
    assert result.restarts[0].level > result.restarts[1].level
    with pytest.raises(tailrace.JobRefused, match="pass a new folder"):
        tailrace.run(job, restarts=tmp_path / "kept")


@pytest.mark.parametrize("order", "<>")
def test_only_the_chosen_fortran_numbers_are_perturbed(tmp_path, order):
    with FortranFile(tmp_path / "r", "w", f"{order}u4") as file:
        for _ in range(3):
            file.write_record(np.full(2002, 5, f"{order}f4"))
    how = FilePerturbation(
        format="fortran", file="r", records=[2], dtype="float32", offset=8, relative=True
    )
    how.apply(tmp_path, 1, 0.01)
    with FortranFile(tmp_path / "r", "r", f"{order}u4") as file:
        moved = np.array([file.read_record(f"{order}f4") for _ in range(3)]) - 5
    assert not moved[[0, 2]].any()
    assert not moved[1, :2].any()
    assert moved[1].std() == pytest.approx(0.05, rel=0.06)
    with pytest.raises(SegmentFailed, match="lost in their rounding"):
        how.apply(tmp_path, 1, 1e-12)


def test_a_netcdf_perturbation_leaves_missing_values_and_other_variables(tmp_path):
    with netCDF4.Dataset(tmp_path / "r.nc", "w") as file:
        file.createDimension("x", 2000)
        for name in "uv":
            file.createVariable(name, "f8", ("x",), fill_value=-999)[1:] = 288
    FilePerturbation(format="netcdf", file="r.nc", variables=["u"]).apply(tmp_path, 1, 0.1)
    with netCDF4.Dataset(tmp_path / "r.nc") as file:
        assert file["u"][:].mask.nonzero()[0].tolist() == [0]
        assert (file["u"][:].std(), file["v"][:].std()) == pytest.approx((0.1, 0), rel=0.06)


@pytest.mark.parametrize(
    "attributes", [{"valid_range": [200.0, 330.0]}, {"valid_max": 330.0}, {"missing_value": 331.0}]
)
def test_a_value_that_netcdf_would_mask_survives_a_perturbation(tmp_path, attributes):
    with netCDF4.Dataset(tmp_path / "r.nc", "w") as file:
        file.createDimension("x", 2)
        file.createVariable("t", "f8", ("x",), fill_value=-999)[:] = [300, 331]
        file["t"].setncatts(attributes)
    FilePerturbation(format="netcdf", file="r.nc", variables=["t"]).apply(tmp_path, 1, 0.1)
    with netCDF4.Dataset(tmp_path / "r.nc") as file:
        file.set_auto_mask(False)
        assert 0 < abs(file["t"][0] - 300) < 0.5
        assert file["t"][1] == 331


# It counts its steps. ROWS stands for what it prints, from `n`, the count that it was given.
COUNTER = """
import os, sys
steps, n = int(sys.argv[1]), int(open("count").read()) if os.path.exists("count") else 0
open("out", "w").write("\\n".join([HEADING, *(f"{time},{x}" for time, x in ROWS)]))
open("count", "w").write(str(n + steps))
"""


def counted(models, heading, rows, more="", **changes):
    program = [sys.executable, "-SI", "{model_dir}/sim"]
    declared = {"adapter": "command", "dt": 1, "segment_steps": 3, "observables": ["x"]}
    declared |= {"start": ["sh", "-c", "echo 0 | tee count deep"], "state": ["count"]}
    declared |= {"advance": [*program, "{steps}"], "output": "out"}
    sim = COUNTER.replace("HEADING", repr(heading)).replace("ROWS", rows) + more
    write_model(models / "map", declared | changes, sim=sim)
    return path_of(vary(ONE_PATH, event__horizon=6))[1:]


@pytest.mark.parametrize(
    ("heading", "rows", "changes"),
    [
        ("time,x", "((i, i) for i in range(n + 1, n + 4))", {}),
        ("time,x", "((i, i) for i in range(n, n + 4))", {}),
        ("time,x", "((i, i) for i in (n + 1, n + 2, n + 3, n + 3))", {}),
        ("step,x", "((i, n + i + 1) for i in range(3))", {}),
        ("T,x", "((i, n + i + 1) for i in range(3))", {}),
        ("time,x", "((i, i + 1) for i in range(n, n + 3))", {"time": "none"}),
    ],
)
def test_each_step_gets_its_own_row(models, heading, rows, changes):
    assert counted(models, heading, rows, **changes) == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("heading", "unit", "changes"),
    [("t,x", 1, {}), ("Time (h),x", 24, {}), ("step,x", 1, {}), ("day,x", 1, {"time": "day"})],
)
def test_rows_that_stop_before_the_last_state_are_refused(models, heading, unit, changes):
    with pytest.raises(tailrace.JobFailed, match="rows begin with the state that the program was"):
        counted(models, heading, f"(({unit} * i, i) for i in range(n, n + 3))", **changes)


@pytest.mark.parametrize(
    ("written", "rename", "words"),
    [
        ("RESTART/other", {"RESTART/deep": "deep"}, "wrote no RESTART/deep, so deep would never"),
        ("RESTART/deep", {}, "add `rename: {RESTART/deep: deep}`"),
        ("deep.new", {}, "add `rename: {deep.new: deep}`"),
    ],
)
def test_a_file_of_the_state_that_is_left_stale_is_refused(models, written, rename, words):
    given = "time,x", "((i, i) for i in range(n + 1, n + 4))"
    more = f"os.mkdir('RESTART'); open({written!r}, 'w').write('7')"
    with pytest.raises(tailrace.JobFailed, match=words):
        counted(models, *given, more, state=["count", "deep"], rename=rename)
    assert counted(models, *given, state=["count", "deep"])[-1] == 6  # it may be a grid
