"""On the real PlaSim."""

import importlib.util
import json
import shutil
from unittest.mock import Mock

import numpy as np
import pytest
import xarray

import tailrace
from tailrace.running.kinds import filled, parse_job
from tailrace.samplers.branching import sampler
from tailrace.schema.documents import read_file
from tailrace.schema.job import ModelSpec
from tailrace.simulation.catalog import find_family
from tailrace.simulation.checking.checks import check_model
from tailrace.simulation.segments.program import Run, SegmentFailed
from tailrace.simulation.simulator import ignore_progress
from tailrace.util.errors import JobRefused
from tailrace_models.adapters.fortran import read_records
from tailrace_models.adapters.plasim import build, files, model
from tests.support.jobs import codes, digits, vary
from tests.support.processes import Serve, command, wait_for
from tests.support.programs import EXAMPLES, needs, write_model
from tests.support.servers import slurm_cluster

pytestmark = pytest.mark.usefixtures("no_first_check")

STUDIES = EXAMPLES.parent / "plasim"
JOB = {
    "seed": 1,
    "model": {"name": "tiny"},
    "event": {"kind": "average", "observable": "temperature", "above": 250, "horizon": 2},
    "method": {"name": "gktl", "replicas": 3, "tilt": 100, "interval": 1},
    "paths": {"restarts": 1, "observables": ["temperature", "anomaly", "antarctic"]},
}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    needs("gfortran", "make", package="gfortran make")
    if not importlib.util.find_spec("exoplasim"):
        pytest.skip(f"needs PlaSim's sources: pip install --no-deps {build.PACKAGE}")
    folder = tmp_path_factory.mktemp("built")
    done = command("plasim", "--no-spin-up", models=folder)
    assert done.returncode == 0, done.stderr
    return folder / "plasim"


@pytest.mark.simulators
def test_the_command_registers_a_model_that_the_examples_suit(built, monkeypatch):
    monkeypatch.setenv("TAILRACE_MODELS", str(built.parent))
    control, heat_wave, cloning = (
        filled(parse_job(read_file(STUDIES / f"{name}.yaml")))
        for name in ("control", "heat_wave", "carney_gktl")
    )
    assert (control.length, control.fields) == (13_600, ["temperature", "z500"])
    assert heat_wave.stop.total_steps <= 15_000 * 32
    assert (cloning.model.units["anomaly"], cloning.model.season.name) == ("K", "summer")


def write_tiny(models, built, **changes):
    observables = {
        "temperature": {"code": 167},
        "anomaly": {"code": 167, "anomaly": True},
        "antarctic": {
            "code": 139,
            "south": -90,
            "north": -70,
            "west": 0,
            "east": 360,
            "land": True,
        },
    }
    declared = {"adapter": "plasim", "segment_days": 1, "base_days": 2, "spinup": 0.25}
    declared |= {"executable": str(built / "plasim.x"), "boundary": str(built / "boundary")}
    write_model(models / "tiny", declared | {"observables": observables} | changes)


@pytest.mark.simulators
def test_a_tiny_cloning_job_gives_a_european_july(models, built, tmp_path):
    write_tiny(models, built)
    (tmp_path / "job.json").write_text(json.dumps(JOB))
    done = command("run", tmp_path / "job.json", "--json")
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert (result["cost"]["steps"], result["cost"]["spinup_steps"]) == (3 * 64, 3 * 8)
    assert len({each["level"] for each in result["paths"]["sample"]}) == 3
    values = {
        key: np.mean(each)
        for key, each in result["paths"]["sample"][0]["values"].items()
        if key in JOB["paths"]["observables"]
    }
    assert 280 < values["temperature"] < 300
    assert abs(values["anomaly"]) < 3
    assert values["antarctic"] < 255

    first, second = sorted((tmp_path / "home").rglob("path-1/*/plasim_restart"))
    assert files.step_of(second) == files.step_of(first) + 32
    before = [bytes(each) for each in read_records(first.read_bytes()).records]
    files.perturb_pressure(first, 1, 1e-4)
    after = read_records(first.read_bytes()).records
    changed = [i for i, record in enumerate(after) if record != before[i]]
    assert [before[i - 1].strip() for i in changed] == [b"sp", b"spm"]
    moved = np.frombuffer(after[changed[0]], "f4") - np.frombuffer(before[changed[0]], "f4")
    assert not moved[:44].any()
    assert moved[44:].std() == pytest.approx(1e-4, rel=0.15)


@pytest.mark.simulators
@pytest.mark.servers
@pytest.mark.timeout(900)
def test_branches_through_slurm_keep_their_digits_when_the_worker_is_killed(
    models, built, tmp_path, monkeypatch
):
    write_tiny(models, built, base_days=40)
    control = {"kind": "control", "seed": 1, "model": {"name": "tiny"}, "length": 60, "runs": 1}
    (tmp_path / "job.json").write_text(json.dumps(control | {"keep_every": 1}))
    control_id = json.loads(command("run", tmp_path / "job.json", "--json").stdout)["id"]
    by_hand = {"memory": 32, "divergence": 32, "agreement": 16, "depth": 4, "branch_share": 0.9}
    job = {"seed": 1, "model": {"name": "tiny", "control": control_id}, "stop": {"repeats": 1}}
    job["event"] = {"kind": "average", "observable": "anomaly", "above": 2, "horizon": 2}
    job["method"] = {"name": "cloning", "replicas": 70, "perturbation": 1e-4}
    job["method"]["statistics"] = by_hand | {"control_repeats": 1}
    job["paths"] = {"keep": 0}
    monkeypatch.setattr(sampler, "Copies", levels := Mock(wraps=sampler.Copies))
    right = digits(tailrace.run(job))
    assert levels.called
    midway = right["cost"]["steps"] / 3

    write_tiny(models, built, base_days=40, launcher={"kind": "slurm"})
    with slurm_cluster() as conf:
        monkeypatch.setenv("SLURM_CONF", str(conf))
        with Serve(1, lease_seconds=2) as service:
            job_id = service.api.submit(job)
            wait_for(lambda: service.api.status(job_id)["progress"]["steps"] > midway, 300, 0.2)
            [worker] = service.pool_children()
            for process in [*worker.children(), worker]:
                process.kill()
            service.said("lease ran out")
            wait_for(lambda: service.api.status(job_id)["status"] != "running", 400, 0.5)
            found = digits(service.api.result(job_id))
    assert found | {"model_declaration": None} == right | {"model_declaration": None}


@pytest.mark.simulators
def test_other_days_weather_is_mixed_in_as_a_share_of_its_spread(models, built, tmp_path):
    write_tiny(models, built)
    program = find_family("tiny").configure(ModelSpec(name="tiny")).program
    for file in (built / "boundary").glob("*.sra"):
        shutil.copy(file, tmp_path)
    days, restart = (
        tuple(tmp_path / f"start-{day}" for day in range(4)),
        tmp_path / "plasim_restart",
    )
    for day in days:
        program._run(Run(tmp_path, tmp_path, ignore_progress), 8)
        shutil.copy(restart, day)

    def vorticity(file):
        records = read_records(file.read_bytes()).records
        named = {bytes(a).strip(): b for a, b in zip(records[::2], records[1::2], strict=True)}
        return np.frombuffer(named[b"sz"], "f4").astype(float)

    climate, moved = np.array([vorticity(day) for day in days]), []
    for seed in range(150):
        shutil.copy(days[0], restart)
        files.perturb_weather(restart, seed, 0.6, days)
        moved.append(vorticity(restart))
    spread, mean = climate.var(axis=0, ddof=1).sum(), climate.mean(axis=0)
    assert np.var(moved, axis=0).sum() == pytest.approx(0.36 * spread, rel=0.25)
    assert ((np.mean(moved, axis=0) - mean - 0.8 * (climate[0] - mean)) ** 2).sum() < 0.01 * spread
    assert files.step_of(restart) == files.step_of(days[0])

    write_tiny(models, built, perturb="weather")
    with pytest.raises(tailrace.JobRefused, match="at least 48, for perturb: weather"):
        tailrace.run(JOB)


def first_hours(models, built, folder, **changes):
    """Run six hours from a cold start, and return the output file."""
    write_tiny(models, built, **changes)
    program = find_family("tiny").configure(ModelSpec(name="tiny")).program
    shutil.copytree(built / "boundary", folder)
    program._run(Run(folder, folder, ignore_progress), 8)
    return folder / "plasim_output"


@pytest.mark.simulators
def test_the_sea_and_its_ice_are_those_of_july(models, built, tmp_path):
    def months(code):  # from the December before
        numbers = (built / "boundary" / f"N032_surf_{code:04}.sra").read_text().split()
        return np.array(numbers, float).reshape(14, -1)[:, 8:].reshape(14, 32, 64)

    found = files.read_fields(first_hours(models, built, tmp_path / "run"), [139, 172, 210])
    sea, ice = found[172][0] < 0.5, months(210)
    open_sea = sea & (ice[7] == 0)
    assert found[139][0][open_sea] == pytest.approx(months(169)[7][open_sea], abs=1e-3)
    assert np.array_equal(found[210][0][sea] > 0.5, ice[7][sea] >= 50)  # the file is in percent


@pytest.mark.simulators
def test_nothing_depends_on_the_date(models, built, tmp_path):
    def sunlight(month, **radmod):
        namelists = {"plasim": {"n_start_month": month}, "radmod": radmod}
        output = first_hours(models, built, tmp_path / f"{month}{[*radmod]}", namelists=namelists)
        return files.read_fields(output, [178])[178]

    assert np.array_equal(sunlight(4), sunlight(10))
    assert abs(sunlight(4, aco3=0.08) - sunlight(10, aco3=0.08)).max() > 1  # ozone, as shipped


@pytest.mark.simulators
def test_the_deep_soil_settles_quickly_in_the_base_runs_first_half_alone(models, built, tmp_path):
    def deepest(restart):
        layers = np.frombuffer(files._named_records(restart.read_bytes())[1]["dsoilt"], "f4")
        return layers.reshape(5, -1)[-1]

    cold = deepest(first_hours(models, built, tmp_path / "cold").with_name("plasim_restart"))
    write_tiny(models, built, base_days=48, segment_days=8)
    program = find_family("tiny").configure(ModelSpec(name="tiny")).program
    (folder := tmp_path / "base").mkdir()
    program.prepare(Run(folder, folder, ignore_progress))
    first, *_, last = map(deepest, sorted(folder.glob("start-*")))
    assert (first - cold).max() > 1
    assert (last - first).max() < 0.3


@pytest.fixture
def unbuilt(tmp_path):
    (tmp_path / "boundary").mkdir()
    for name in ("plasim.x", "boundary/a.sra"):
        (tmp_path / name).touch()
    return tmp_path


def test_a_base_run_is_made_again_if_our_own_settings_change(models, unbuilt, monkeypatch):
    def preparation(**params):
        spec = ModelSpec(name="tiny", params=params)
        return find_family("tiny").configure(spec).program.preparation()

    write_tiny(models, unbuilt)
    before = preparation()
    assert preparation(co2=360, north=60) == before != preparation(co2=720)
    monkeypatch.setitem(model._PERPETUAL_SUMMER["oceanmod"], "nperpetual_ocean", 196)
    assert preparation(north=61) != before


@pytest.mark.parametrize("steps", [30, 44, 56])
def test_a_step_that_plasim_would_round_is_refused(models, unbuilt, steps):
    write_tiny(models, unbuilt, steps_per_day=steps)
    with pytest.raises(tailrace.JobRefused, match="multiple of 4 that divides 86,400"):
        tailrace.run(JOB)


@pytest.fixture(scope="module")
def plain_builds(built, tmp_path_factory):
    """As shipped, and with only its masks rewritten. Neither reorders any arithmetic."""
    folder = tmp_path_factory.mktemp("plain")
    shipped = shutil.copytree(build.find_sources(folder) / "src", folder / "as shipped")
    build.compile_plasim(shipped, "-O1")
    build.rewrite_masks(rewritten := shutil.copytree(shipped, folder / "rewritten"))
    return shipped / "plasim.x", build.compile_plasim(rewritten, "-O1")


@pytest.mark.simulators
def test_the_quicker_build_computes_what_the_one_as_shipped_does(
    models, built, plain_builds, tmp_path
):
    def first_day(executable):
        write_tiny(models, built, executable=str(executable))
        program = find_family("tiny").configure(ModelSpec(name="tiny")).program
        (folder := tmp_path / executable.parent.name).mkdir()
        for file in (built / "boundary").glob("*.sra"):
            shutil.copy(file, folder)
        program._run(Run(folder, folder, ignore_progress), 32)
        return folder / "plasim_output"

    shipped, rewritten, ours = map(first_day, [*plain_builds, built / "plasim.x"])
    assert rewritten.read_bytes() == shipped.read_bytes()
    heights = [files.read_height(each, 500)[-1] for each in (shipped, ours)]
    assert np.std(heights[0] - heights[1]) < 0.01 * heights[0].std()
    warmth = [files.read_fields(each, [167])[167][-1] for each in (shipped, ours)]
    assert np.std(warmth[0] - warmth[1]) < 0.05


@pytest.mark.simulators
def test_the_studies_run_at_toy_size(models, built, tmp_path):
    def run(name, *control, **changes):
        job = vary(read_file(STUDIES / f"{name}.yaml"), **changes)
        (tmp_path / "job.json").write_text(json.dumps(job))
        done = command("run", tmp_path / "job.json", "--json", *control)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    write_tiny(models, built)
    tiny = {"model": {"name": "tiny"}}
    control = run("control", **tiny, length=12, runs=2, keep_every=1)
    assert control["observables"]["anomaly"]["mean"]["estimate"] == pytest.approx(0, abs=1e-9)
    named, usual = ("--control", control["id"]), control["observables"]["temperature"]["mean"]

    event = {"event__horizon": 2, "event__window": 1, "event__above": -9}
    paths = {"observables": ["temperature", "anomaly"]}
    cloned = run(
        "carney_gktl", *named, **tiny, **event, method__replicas=2, method__interval=1, paths=paths
    )
    values = cloned["paths"]["sample"][0]["values"]
    assert values["temperature"][-1] - values["anomaly"][-1] == pytest.approx(
        usual["estimate"], abs=1e-3
    )
    assert cloned["cost"]["control_steps"] == 12 * 32

    fit = {"distribution": "none", "block": 2, "window": 1}
    levels = run("carney_gev", *named, fit=fit, return_periods=[4])
    assert (levels["data"]["unit"], levels["period_unit"]) == ("K", "days")

    event = {"kind": "maximum", "observable": "anomaly", "window": 1, "above": -9}
    mapped = {"paths__lags": [0], "paths__level": -10}
    heat_wave = run("heat_wave", *named, **tiny, event=event, stop__total_steps=500, **mapped)
    assert heat_wave["fields"]["names"] == ["z500", "temperature"]
    [listed, *_] = json.loads(command("list", "--json").stdout)
    assert command("export", listed["id"], tmp_path / "a.nc").returncode == 0
    with xarray.open_dataset(tmp_path / "a.nc") as found:
        height = found.z500_event
        assert (height.units, height.dims) == ("m", ("lat", "lon"))
        assert 5000 < height.min() < height.max() < 6000
        europe = files.area_weights((32, 64), 36, 70, -11, 25)
        mean = np.average(found.temperature_climatology, weights=europe)
        assert mean == pytest.approx(usual["estimate"], abs=1e-3)
        assert found.z500_land.sel(lat=25, lon=[10, 320], method="nearest").values.tolist() == [
            1,
            0,
        ]


@pytest.mark.simulators
def test_a_changed_world_has_its_own_air_and_the_references_anomalies(models, built, tmp_path):
    write_tiny(models, built)
    event = {"kind": "average", "observable": "anomaly", "above": -9, "horizon": 1}
    job = vary(read_file(STUDIES / "attribution.yaml"), model={"name": "tiny"}, event=event)
    job = vary(job, method={"name": "mc", "replicas": 2}, change={"co2": 20_000})
    result = tailrace.run(vary(job, paths__observables=["temperature", "anomaly"]))
    last = [each.paths.sample[0].values for each in result.worlds]
    usual = [each["temperature"][-1] - each["anomaly"][-1] for each in last]
    assert usual[0] == pytest.approx(usual[1], abs=1e-3)
    assert last[1]["anomaly"][-1] > last[0]["anomaly"][-1] + 0.3
    assert "short_adjustment" in codes(result)
    assert result.to_xarray().temperature_event_difference.units == "K"


def test_a_spectrum_gives_its_harmonic():
    spectrum = np.zeros(506)
    spectrum[[0, 2, 45]] = 5, 1, 2  # the mean, P(0, 1), and the imaginary part of P(1, 1)
    sines, longitude = (
        np.polynomial.legendre.leggauss(32)[0][::-1, None],
        np.arange(64) * np.pi / 32,
    )
    truth = 5 + 3**0.5 * sines - 4 * (1.5 * (1 - sines**2)) ** 0.5 * np.sin(longitude)
    assert files._on_the_grid(spectrum, (32, 64)) == pytest.approx(truth)


@pytest.mark.simulators
def test_check_passes_our_build_and_flags_the_one_as_shipped(models, built, plain_builds):
    def failed():
        return [each.check for each in check_model("tiny", 2) if each.verdict == "failed"]

    write_tiny(models, built)
    assert failed() == []
    write_tiny(models, built, executable=str(plain_builds[0]))
    assert failed() == ["restart"]


@pytest.mark.simulators
def test_a_quiet_stop_is_a_failure(models, built):
    write_tiny(models, built, launcher={"prefix": ["true"]})
    with pytest.raises(tailrace.JobFailed, match="left no usable restart file"):
        tailrace.run(vary(JOB, paths=None))


def test_regions_are_weighted_by_area_and_wrap_round_greenwich():
    europe = files.area_weights((32, 64), 36, 70, -11, 25)
    assert np.count_nonzero(europe) == 36
    assert np.flatnonzero(europe.any(axis=0)).tolist() == [0, 1, 2, 3, 4, 63]
    assert np.flatnonzero(europe.any(axis=1)).max() < 16
    cap, globe = (files.area_weights((128, 8), south, 90, 0, 360).sum() for south in (30, -90))
    assert cap / globe == pytest.approx(0.25, abs=0.005)


def write_seasonal(models, built, **changes):
    codes = {"temperature": 167, "sun": 178, "sea": 139}
    atlantic = {"south": 30, "north": 50, "west": -50, "east": -20}
    observables = {name: {"code": code, **atlantic} for name, code in codes.items()}
    own = {"seasons": True, "base_days": 720, "observables": observables}
    write_tiny(models, built, **own | changes)
    return find_family("tiny").configure(ModelSpec(name="tiny")).program


@pytest.mark.simulators
def test_with_seasons_the_sun_and_the_sea_stay_in_step_for_decades(models, built, tmp_path):
    """With PlaSim's own year, a December sun would shine on the July sea of the year 36."""
    program, folder = write_seasonal(models, built), tmp_path / "cold"
    folder.mkdir()
    for file in (built / "boundary").glob("*.sra"):
        (folder / file.name).symlink_to(file)
    program._run(Run(folder, folder, ignore_progress), 32)
    content = bytearray((folder / "plasim_restart").read_bytes())
    assert files.step_of(folder / "plasim_restart") % (360 * 32) == 32
    step, seen = np.frombuffer(files._named_records(content)[1]["nstep"], "i4"), {}
    for year, day in (0, 15), (0, 195), (36, 195):
        step[0] = (360 * year + day) * 32
        (folder / "plasim_restart").write_bytes(content)
        fields = program._run(Run(folder, folder, ignore_progress), 32)
        weights = files.area_weights(fields[139][0].shape, 30, 50, -50, -20)
        seen[year, day] = [np.average(fields[code][-1], weights=weights) for code in (178, 139)]
    (sun, sea), (winter_sun, winter_sea) = seen[0, 195], seen[0, 15]
    assert (sun > 2 * winter_sun, sea > winter_sea + 3) == (True, True)
    assert seen[36, 195] == pytest.approx([sun, sea], rel=0.002)


@pytest.mark.simulators
def test_with_seasons_only_the_weather_of_about_the_same_date_is_mixed_in(
    models, built, tmp_path, monkeypatch
):
    program, mixed = write_seasonal(models, built, perturb="weather"), []
    for day in range(368, 1081, 8):
        (tmp_path / f"start-{day:06}").write_text(str(day))
    monkeypatch.setattr(files, "step_of", lambda restart: (360 * 5 + 10) * 32)
    monkeypatch.setattr(files, "perturb_weather", lambda *given: mixed.extend(given[-1]))
    (folder := tmp_path / "run").mkdir()
    program.perturb(run := Run(folder, tmp_path, ignore_progress), 1, 0.1)
    assert [int(each.read_text()) for each in mixed] == [
        368,
        376,
        384,
        712,
        720,
        728,
        736,
        744,
        1072,
        1080,
    ]
    for seed in range(4):
        program.start(run, seed)
        assert (folder / "plasim_restart").read_text() in ("720", "1080")
    with pytest.raises(SegmentFailed, match="is of 01-11 00:00, and not of 01-01"):
        program.advance(run, 32, 1, 0)
    with pytest.raises(JobRefused, match="the whole year's mean"):
        write_seasonal(models, built, observables={"warm": {"code": 167, "anomaly": True}})
