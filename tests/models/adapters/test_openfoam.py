"""On the real OpenFOAM."""

import gzip
import json
import os
import shutil
import subprocess

import numpy as np
import pytest

import tailrace
from tailrace.output.renderers import charts_of
from tailrace.schema.documents import read_file
from tailrace.simulation.checking.checks import check_model
from tailrace_models.adapters.openfoam import case as cases
from tailrace_models.adapters.openfoam.model import Quantity
from tests.support.jobs import vary
from tests.support.processes import command
from tests.support.programs import EXAMPLES, copy_example, needs, write_model

SHORT = {"base": 5, "spinup": 0.5, "segment_steps": 20}
JOB = vary(
    read_file(EXAMPLES / "two_squares" / "job.yaml"),
    model={"name": "two_squares"},
    event={"kind": "average", "observable": "drag", "above": 0, "horizon": 2},
    stop={"repeats": 1},
    method={"name": "gktl", "replicas": 3, "tilt": 100, "interval": 1},
    paths={"observables": ["drag", "wake"]},
)
ONE_PATH = vary(JOB, method={"name": "mc", "replicas": 1}, event__horizon=1)


@pytest.fixture
def case(models, no_first_check):
    needs("icoFoam", package="openfoam")
    return copy_example(models, "two_squares", **SHORT)


def drag(job=ONE_PATH):
    return np.array(tailrace.run(job).paths.sample[0].values["drag"])


@pytest.mark.simulators
def test_a_tiny_cloning_job_gives_the_drag_of_bluff_bodies(case, tmp_path):
    (tmp_path / "job.json").write_text(json.dumps(JOB))
    done = command("run", tmp_path / "job.json", "--json")
    assert done.returncode == 0, done.stderr
    sample = json.loads(done.stdout)["paths"]["sample"]
    assert len({each["level"] for each in sample}) == 3
    assert all(1 < each["level"] < 5 for each in sample)
    assert all(-2 < speed < 3 for speed in sample[0]["values"]["wake"])


@pytest.mark.simulators
def test_the_velocity_is_mapped_on_the_mesh_and_leaves_the_run_unchanged(case):
    job = vary(ONE_PATH, method__replicas=2)
    paths = read_file(EXAMPLES / "two_squares" / "job.yaml")["paths"]
    result = tailrace.run(vary(job, paths__fields=paths["fields"], paths__lags=[0]))
    assert np.array_equal(result.paths.sample[0].values["drag"], drag(job))
    found = result.to_xarray().velocity_x_composite[0]
    assert (found.dims, {*found.coords}) == (("cell",), {"x", "y", "lag"})
    assert found.where(found.x == found.x.min()).mean() == pytest.approx(1, abs=0.02)  # the inlet
    assert found.min() < 0  # behind the squares
    chart = charts_of(result)["map-velocity_x"]
    assert 0 < np.isnan(np.array(chart.image.values, float)).mean() < 0.05  # within them


@pytest.mark.simulators
def test_check_passes(case):
    verdicts = {each.check: each.verdict for each in check_model("two_squares", 2)}
    assert "failed" not in verdicts.values()
    assert verdicts["restart"] == "ok"


@pytest.mark.simulators
def test_a_param_reaches_the_case_and_mpi_gives_the_same_flow(case, models):
    alone = drag()
    assert drag(vary(ONE_PATH, model__params={"viscosity": 0.1})).mean() > 1.2 * alone.mean()
    needs("mpirun", package="openmpi-bin")
    heading = "FoamFile { version 2.0; format ascii; class dictionary; object decomposeParDict; }"
    split = "numberOfSubdomains 2; method simple; coeffs { n (2 1 1); }"
    (case / "case" / "system" / "decomposeParDict").write_text(f"{heading}\n{split}\n")
    mpirun = ["mpirun", "--allow-run-as-root", "--oversubscribe", "--mca", "btl", "self,vader"]
    mpirun += ["--mca", "mpi_yield_when_idle", 1, "-n", 2]
    copy_example(models, "two_squares", **SHORT, parallel=True, launcher={"prefix": mpirun})
    assert drag() == pytest.approx(alone, rel=0.02)


BRIEF = {"base": 0.35, "spinup": 0.15, "segment_steps": 4}  # no length divides the time before it
BRIEF_PATH = vary(ONE_PATH, event__horizon=0.25, paths={"observables": ["drag"]})
MESH = read_file(EXAMPLES / "two_squares" / "model.yaml")["mesh"]


def foam(case, *commands):
    """Run them on the case. OpenFOAM will not work in the models folder, whose name has a space."""
    place = case.rename(case.parents[2] / "meshing")
    env = {"WM_PROJECT_DIR": "/usr/share/openfoam", **os.environ, "PWD": str(place)}
    for words in commands:
        subprocess.run(words, cwd=place, env=env, check=True, capture_output=True)
    place.rename(case)


def add_to_control(case, text):
    with (case / "system" / "controlDict").open("a") as control:
        control.write(text)


def change(folder, **changes):
    write_model(folder, read_file(folder / "model.yaml") | changes)


@pytest.mark.simulators
@pytest.mark.parametrize("kept", ["compressed", "linked", "in a time folder"])
def test_a_case_is_run_on_its_own_mesh(kept, case, tmp_path):
    change(case, **BRIEF)
    expected, folder = drag(BRIEF_PATH), case / "case"
    mesh = folder / "constant" / "polyMesh"
    add_to_control(folder, "writeCompression on;" * (kept == "compressed"))
    foam(folder, *MESH)
    if kept == "compressed":
        assert (mesh / "owner.gz").exists()
        assert (folder / "0" / "U.gz").exists()
    elif kept == "linked":
        mesh.symlink_to(mesh.rename(tmp_path / "shared mesh"))
    else:  # as snappyHexMesh leaves it, with the background mesh in constant
        mesh.rename(folder / "0" / "polyMesh")
        (folder / "0").rename(folder / "aside")
        foam(folder, ["blockMesh"])
        (folder / "aside").rename(folder / "0")
    change(case, mesh=None)
    assert expected.min() > 1
    assert drag(BRIEF_PATH).tolist() == expected.tolist()


@pytest.mark.simulators
def test_a_mesh_that_cannot_be_used_is_refused_and_not_replaced(case):
    folder, mesh = case / "case", case / "case" / "constant" / "polyMesh"
    change(case, mesh=None)
    mesh.symlink_to("../../gone")
    with pytest.raises(tailrace.JobRefused, match="constant/polyMesh is a link to nothing"):
        drag()
    mesh.unlink()
    heading = "FoamFile { version 2.0; format ascii; class dictionary; object decomposeParDict; }"
    split = "numberOfSubdomains 2; method simple; coeffs { n (2 1 1); }"
    (folder / "system" / "decomposeParDict").write_text(f"{heading}\n{split}\n")
    foam(folder, *MESH, ["decomposePar"])
    assert cases.unusable_mesh(folder) is None
    shutil.rmtree(mesh)
    with pytest.raises(tailrace.JobRefused, match=r"only in processor0.*reconstructParMesh"):
        drag()


def test_the_latest_of_each_mesh_file_is_carried_forward(tmp_path):
    written = ["-2/owner", "-2/cellZones", "-1/owner.gz", "-1/points", "0.5/points.gz"]
    for time, name in (each.split("/") for each in written):
        (tmp_path / time / "polyMesh").mkdir(parents=True, exist_ok=True)
        (tmp_path / time / "polyMesh" / name).write_text(time)
    (tmp_path / "1e+01").mkdir()
    cases.carry_mesh_forward(tmp_path)
    carried = {each.name: each.read_text() for each in tmp_path.glob("1e+01/polyMesh/*")}
    assert carried == {"owner.gz": "-1", "points.gz": "0.5"}


def test_fields_are_written_by_the_index_that_every_release_keeps(tmp_path):
    assert cases.time_index(tmp_path) == 0
    (tmp_path / "uniform").mkdir()
    text = b'FoamFile { object time; }\nbeginTime 0;\nvalue 0.35;\nname "0.35";\n\nindex  7;\n'
    (tmp_path / "uniform" / "time.gz").write_bytes(gzip.compress(text))
    assert cases.time_index(tmp_path) == 7


@pytest.mark.simulators
def test_force_and_moment_are_told_apart_by_their_file(case):
    loads = 'type forces; libs ("libforces.so"); patches (squares); rho rhoInf; rhoInf 1;'
    add_to_control(case / "case", f"functions {{ loads {{ {loads} CofR (0.5 100 0.5); }} }}")
    along = {"function": "loads", "column": "total_x"}
    change(case, **BRIEF, observables={"drag": along, "torque": along})
    with pytest.raises(tailrace.JobFailed, match=r"torque is ambiguous.*`file: moment\.dat`"):
        drag(BRIEF_PATH)
    observables = {
        "drag": {"function": "forces", "column": "Cd"},
        "force": along,
        "moment": {"function": "loads", "column": "total_z", "file": "moment.dat"},
    }
    change(case, observables=observables)
    job = vary(BRIEF_PATH, paths={"observables": [*observables]})
    values = tailrace.run(job).paths.sample[0].values
    # The case's dynamic pressure times its area is 1, and the lever is about 100 long.
    assert values["force"] == pytest.approx(values["drag"])
    assert values["moment"] == pytest.approx(100 * np.array(values["force"]), rel=0.02)


def test_a_column_needs_a_file_only_if_several_tables_have_it(tmp_path):
    (folder := tmp_path / "postProcessing" / "f" / "0").mkdir(parents=True)
    (folder / "CdBin.dat").write_text("# Time\tCd\n1\t9\n")
    (folder / "a.dat").write_text("# Time\tCd\tmax(p)\n1\t1.5\t2.5\n")
    (folder / "b.dat").write_text("# Time\tCl\tmax(p)\n1\t3.5\t4.5\n")

    def read(column, file=None):
        return Quantity(function="f", column=column, file=file).read(tmp_path).item()

    assert [read("Cd"), read("Cl"), read("max(p)", "b"), read("Cd", "CdBin")] == [1.5, 3.5, 4.5, 9]
    with pytest.raises(ValueError, match=r"unknown file 'bb\.dat'; did you mean 'b\.dat'"):
        read("Cl", "bb.dat")
    (folder / "b.dat").write_text("# Time\tCl\tmax(p)\n1\t3.5\t4.5\n2\t3.5\t****\n")
    with pytest.raises(ValueError, match=r"in a\.dat and b\.dat; .* key `file`"):
        read("max(p)")


@pytest.mark.simulators
def test_a_misspelt_function_object_fails_the_job(case, models):
    copy_example(
        models, "two_squares", **SHORT, observables={"drag": {"function": "force", "column": "Cd"}}
    )
    with pytest.raises(tailrace.JobFailed, match="nothing from a function object named force"):
        tailrace.run(vary(ONE_PATH, paths=None))


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("forceCoeffs.dat", "# Time\tCm\tCd\n1\t0\t1.5"),
        ("coefficient.dat", "# Time\tCd\tCs\n1\t1.5\t0"),
    ],
)
def test_a_coefficient_is_found_by_its_heading_in_any_release(tmp_path, file, text):
    (folder := tmp_path / "postProcessing" / "f" / "0").mkdir(parents=True)
    (folder / file).write_text(f"# Force coefficients\n# dragDir : (1 0 0)\n{text}\n")
    assert Quantity(function="f", column="Cd").read(tmp_path).tolist() == [1.5]


def bracketed(case, text, column, component=None):
    (folder := case / "postProcessing" / "f" / "0").mkdir(parents=True, exist_ok=True)
    (folder / "forces.dat").write_text(f"# Forces\n# CofR : (0 0 0)\n{text}")
    return Quantity(function="f", column=column, component=component).read(case).tolist()


FORCES = """# Time  \tforces(pressure viscous)\tmoments(pressure viscous)
0.1 \t((1 2 3) (10 20 30)) ((4 5 6) (40 50 60))
0.2 \t((-1 2 3) (1e2 20 30)) ((4 5 7) (40 50 60))
"""
MEANS = "# Time\tareaAverage(U)\tareaAverage(mag(U))\n0.1\t(1 2 3)\t4\n"
NAMED = "# Time\t(total_x total_y total_z)\n0.1\t(1 2 3)\n"


@pytest.mark.parametrize(
    ("text", "column", "component", "values"),
    [
        (FORCES, "forces", "x", [11, 99]),
        (FORCES, "forces(viscous)", "x", [10, 100]),
        (FORCES, "moments", "z", [66, 67]),
        (FORCES.replace("pressure ", "pressure, "), "moments(pressure)", "y", [5, 5]),
        (MEANS, "areaAverage(U)", "y", [2]),
        (MEANS, "areaAverage(mag(U))", None, [4]),
        (NAMED, "total", "z", [3]),
    ],
)
def test_a_vector_in_brackets_is_one_column(tmp_path, text, column, component, values):
    assert bracketed(tmp_path, text, column, component) == values


@pytest.mark.parametrize(
    ("text", "column", "component", "words"),
    [
        (FORCES, "forces", None, "give a component for a vector"),
        (MEANS, "areaAverage(mag(U))", "x", "none for a scalar"),
        (MEANS.replace("(1 2 3)", "(1 2 3 4 5 6)"), "areaAverage(U)", "x", "for a vector"),
        (FORCES, "force", "x", "did you mean 'forces'"),
        (FORCES[:-20], "forces", "x", "under each heading"),
    ],
)
def test_no_other_number_is_read_in_a_vectors_place(tmp_path, text, column, component, words):
    with pytest.raises(ValueError, match=words):
        bracketed(tmp_path, text, column, component)


@pytest.mark.simulators
def test_a_random_inlet_is_refused_even_from_an_included_file(case):
    change(case, **BRIEF)
    inlet = "type turbulentInlet; referenceField uniform (1 0 0); fluctuationScale (0.1 0.1 0);"
    (case / "case" / "constant" / "inlet").write_text(inlet)
    velocity = case / "case" / "0" / "U"
    included = '\n#include "../constant/inlet"\n'
    velocity.write_text(velocity.read_text().replace("type fixedValue;", included))
    with pytest.raises(tailrace.JobFailed, match=r"U has a turbulentInlet.*the same inflow"):
        drag(BRIEF_PATH)
