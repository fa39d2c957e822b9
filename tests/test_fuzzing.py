"""Whatever a parser is given, it reads it or says why not. FUZZ=20 runs twenty times as long."""

import contextlib
import copy
import gzip
import io
import os
import struct
from pathlib import Path

import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

import tailrace
from tailrace.formulas import parse
from tailrace.running.kinds import filled, parse_job
from tailrace.schema.documents import read_document, read_file
from tailrace.simulation.segments.program import SegmentFailed
from tailrace.tables import read_columns
from tailrace_models.adapters.perturbations import FilePerturbation
from tailrace_models.adapters.plasim import files as plasim
from tests.support.series import table

LONGER = int(os.environ.get("FUZZ", 1))
EXAMPLES = Path(__file__).parents[1] / "examples"
JOB_FILES = sorted([*EXAMPLES.glob("*.yaml"), *EXAMPLES.glob("instantons/[bgeps][lepr]*.yaml")])
pytestmark = pytest.mark.timeout(300 * LONGER)

SCRAPS = [
    b"\0",
    b"\xff\xfe",
    b"\n",
    b"\r",
    b",",
    b";",
    b'"',
    b"-",
    b"1e999",
    b"nan",
    b"{",
    b"*a",
    b":",
]


@st.composite
def spoilt(draw, content):
    """With a few stretches cut, replaced or repeated."""
    for _ in range(draw(st.integers(1, 4))):
        first = draw(st.integers(0, min(len(content), 400)) | st.integers(0, len(content)))
        last = first + draw(st.sampled_from([0, 1, 1, 4, 40, 10**6]))
        put = draw(st.sampled_from([*SCRAPS, b"", content[first:last] * 2]) | st.binary(max_size=8))
        content = content[:first] + put + content[last:]
    return content


def places(part, path=()):
    yield path
    inner = (
        part.items()
        if isinstance(part, dict)
        else enumerate(part)
        if isinstance(part, list)
        else ()
    )
    for key, value in inner:
        yield from places(value, (*path, key))


@contextlib.contextmanager
def read_or_refused():
    try:
        yield
    except tailrace.JobRefused as refused:
        message = str(refused)
    else:
        return
    assert 10 < len(message) < 5000
    assert "Traceback" not in message


WORDS = "x t pi 0 1e308 9 .5 ( ) + - * ** / , < == and not where( sqrt( min( é ' [ . _ __a".split()  # noqa: SIM905
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers()
    | st.text(max_size=5)
    | st.sampled_from(
        [0, -1, 1e-99, 1e99, "x", "t", "auto", "stationary", "instanton", "guided", "1/0"]
    ),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["x", "name", "kind", 1]), inner, max_size=2)
    ),
    max_leaves=3,
)


@settings(max_examples=300 * LONGER)
@given(st.lists(st.sampled_from(WORDS), max_size=14))
def test_formulas(words):
    with read_or_refused():
        assert parse(" ".join(words), "f", ["x", "t"], {}).evaluate({"x": 0.5, "t": 1}).shape == ()


@settings(max_examples=200 * LONGER)
@given(st.sampled_from(JOB_FILES).flatmap(lambda file: spoilt(file.read_bytes())))
def test_the_text_of_jobs(content):
    with read_or_refused():
        assert filled(parse_job(read_document(content))).seed is not None


@settings(max_examples=300 * LONGER)
@given(st.sampled_from([read_file(file) for file in JOB_FILES]), st.data())
def test_the_values_of_jobs(job, data):
    part = job = copy.deepcopy(job)
    *parents, key = data.draw(st.sampled_from([*places(job)][1:]))
    for parent in parents:
        part = part[parent]
    part[key] = data.draw(VALUES)
    with read_or_refused():
        whole = filled(parse_job(job))
        assert filled(parse_job(whole.model_dump())) == whole


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


VALUES_IN_TIME = np.random.default_rng(1).gumbel(size=300)
TEXT = "\n".join(table().splitlines()[:300]).encode()
TABLES = [
    TEXT,
    gzip.compress(TEXT, mtime=0),
    saved(lambda file: np.save(file, VALUES_IN_TIME)),
    bytes(xarray.Dataset({"x": ("time", VALUES_IN_TIME)}).to_netcdf(engine="scipy")),
]


@pytest.mark.slow
@settings(max_examples=200 * LONGER)
@given(st.sampled_from(TABLES).flatmap(spoilt))
def test_series_files(tmp_path_factory, content):
    (file := tmp_path_factory.mktemp("series") / "data").write_bytes(content)
    job = {
        "kind": "series",
        "data": {"file": str(file)},
        "fit": {"distribution": "none", "block": 10},
    }
    with read_or_refused():
        assert tailrace.run(job).data.count > 0


def test_a_classic_netcdf_file_that_is_cut_short_is_not_read_as_zeros(tmp_path):
    (file := tmp_path / "state").write_bytes(TABLES[-1][:-8])
    with pytest.raises(tailrace.JobRefused, match="cut short"):
        tailrace.run({"kind": "series", "data": {"file": str(file)}, "fit": {"block": 10}})
    with pytest.raises(SegmentFailed, match="cut short"):
        PERTURBATIONS[-1][0].apply(tmp_path, 1, 0.1)


@settings(max_examples=200 * LONGER)
@given(spoilt(b"# a run\nstep, x, y\n" + b"1, 0.5, 1.0D-3\n" * 9))
def test_a_programs_output(content):
    try:
        columns = read_columns(content, ["x", "y"])
    except ValueError as error:
        cause = str(error)
    else:
        assert columns.shape[1] == 2
        return
    assert 10 < len(cause) < 1000


def records(*parts):
    return b"".join(struct.pack(f"<i{len(part)}si", len(part), part, len(part)) for part in parts)


SPECTRUM = np.ones(30, "<f4").tobytes()
RESTART = records(b"nstep", struct.pack("<i", 7), b"sp", SPECTRUM, b"spm", SPECTRUM)
PERTURBATIONS = [
    (FilePerturbation(format="fortran", file="state", records=[4], dtype="float32"), RESTART),
    (FilePerturbation(format="binary", file="state", offset=8, count=9), RESTART),
    (FilePerturbation(format="netcdf", file="state", variables=["x"]), TABLES[-1]),
]


@settings(max_examples=200 * LONGER)
@given(st.sampled_from(PERTURBATIONS), st.data())
def test_restart_files(tmp_path_factory, case, data):
    content, folder = data.draw(spoilt(case[1])), tmp_path_factory.mktemp("restart")
    (folder / "state").write_bytes(content)
    with contextlib.suppress(SegmentFailed), np.errstate(all="ignore"):
        case[0].apply(folder, 1, 0.1)
        assert (folder / "state").read_bytes() != content


@settings(max_examples=200 * LONGER)
@given(spoilt(RESTART))
def test_plasims_restart_files(tmp_path_factory, content):
    (file := tmp_path_factory.mktemp("plasim") / "restart").write_bytes(content)
    with contextlib.suppress(SegmentFailed):
        plasim.step_of(file)
        plasim.perturb_pressure(file, 1, 0.1)
        assert len(file.read_bytes()) == len(content)
