"""Archives as given states, and the clock of a state that was made before its path."""

import bz2
import gzip
import io
import tarfile
import zipfile
from types import SimpleNamespace

import pytest

import tailrace
from tailrace.running.kept.replaying import replay
from tailrace.simulation.segments.archives import tar_of
from tailrace.simulation.segments.state_files import chunks_of, unpack
from tailrace_workers.db.database import Database
from tailrace_workers.db.tokens import OPERATOR
from tailrace_workers.execution.worker_pool import notify_nobody
from tailrace_workers.jobs.inputs import stored_path
from tailrace_workers.jobs.store import Store
from tests.support.jobs import vary
from tests.support.programs import write_model
from tests.workers.jobs.test_given_states import run


def tar(*files, mode="w"):
    with tarfile.open(fileobj=(whole := io.BytesIO()), mode=mode) as archive:
        for name, content in files:
            (entry := tarfile.TarInfo(name)).size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return whole.getvalue()


def zipped(*files):
    with zipfile.ZipFile(whole := io.BytesIO(), "w") as archive:
        for name, content in files:
            archive.writestr(name, content)
    return whole.getvalue()


def taken(folder, content, state=("r.dat",), **choices):
    (folder / "given").write_bytes(content)
    (target := folder / "state").mkdir()
    program = SimpleNamespace(state=state, accept=lambda folder: None)
    part = unpack(folder / "given", program, target, **choices)
    return part, {str(each.relative_to(target)): each.read_bytes() for each in target.iterdir()}


TWO = ("a/r.dat", b"100"), ("b/r.dat", b"0")


@pytest.mark.parametrize(
    ("content", "asked", "part"),
    [
        (b"100", None, None),
        (gzip.compress(b"100"), None, None),
        (bz2.compress(b"100"), None, None),
        (tar(("./x/y/z/r.dat", b"100"), ("notes", b"0"), mode="w:xz"), None, "x/y/z/r.dat"),
        (zipped(("x/r.dat", b"100"), ("__MACOSX/x/r.dat", b"0")), None, "x/r.dat"),
        (tar(("r.dat", b"100"), ("old/r.dat", b"0")), None, "r.dat"),
        (tar(*TWO), "a", "a/r.dat"),
        (zipped(("x/day5.gz", gzip.compress(b"100")), ("x/day6", b"0")), "day5.gz", "x/day5.gz"),
    ],
    ids=range(8),
)
def test_the_restart_is_found_however_it_was_packed(tmp_path, content, asked, part):
    assert taken(tmp_path, content, part=asked) == (part, {"r.dat": b"100"})


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (tar(("notes.txt", b"hello")), "lacks r.dat; it holds notes.txt"),
        (zipped(("notes.txt", b"hello")), "lacks r.dat; it holds notes.txt"),
        (tar(*TWO), "several states; name one of a, b"),
        (tar(("r.dat", b"100"), ("r.dat", b"0")), "2 files called r.dat"),
        (tar(*TWO)[:600], "cannot read the state"),
        (tar(*TWO)[:1024], "cut short"),
        (zipped(TWO[0])[:50], "cannot read the state"),
        (gzip.compress(b"100")[:-6], "cannot read the state"),
        (gzip.compress(zipped(TWO[0])), "it is a zip file"),
        (b"\x28\xb5\x2f\xfd100", "it is a zst file"),
    ],
    ids=range(10),
)
def test_an_archive_without_one_restart_is_refused(tmp_path, content, words):
    with pytest.raises(tailrace.JobRefused, match=words):
        taken(tmp_path, content)


@pytest.mark.parametrize(
    ("restart", "content"),
    [
        ("r.gz", gzip.compress(b"100")),
        ("r.tar", tar(("u", b"100"))),
        ("model", zipped(("model/data.pkl", b"100"), ("model/version", b"3"))),
        ("r.dat", bytes(2048)),
    ],
    ids=range(4),
)
def test_a_restart_that_its_program_packs_is_left_as_it_is(tmp_path, restart, content):
    assert taken(tmp_path, content, (restart,)) == (None, {restart: content})


def test_the_files_of_a_state_all_come_from_one_folder(tmp_path):
    content = tar(("a/air", b"1"), ("b/air", b"2"), ("b/sea.0", b"3"), ("c/sea.1", b"4"))
    assert taken(tmp_path, content, ("air", "sea.*")) == ("b", {"air": b"2", "sea.0": b"3"})


# It counts its steps, and fails unless it is told the time of its restart.
CLOCK = """
n=$(cat count); [ "$n.0" = "$2" ] || exit 1
seq $((n + 1)) $((n + $1)) > out; echo $((n + $1)) > count
"""
COUNT = {
    "seed": 1,
    "model": {"name": "clock"},
    "event": {"kind": "maximum", "observable": "n", "above": 4.5, "horizon": 8},
    "method": {"name": "mc", "replicas": 1},
}


def write_clock(models, **keys):
    declared = {"adapter": "command", "dt": 1, "segment_steps": 2, "observables": ["n"]}
    declared |= {"state": ["count"], "start": ["sh", "-c", "echo 0 > count"], "output": "out"}
    declared |= {"advance": ["sh", "-c", CLOCK, "sim", "{steps}", "{time}"], "accepts_states": True}
    write_model(models / "clock", declared | keys)


def test_our_own_restart_files_and_replay_are_states(models, tmp_path):
    write_clock(models)
    store = Store(Database(f"sqlite:///{tmp_path}/jobs.db"), notify_nobody)
    job_id, _ = run(store, vary(COUNT, paths={"restarts": 1}))
    (tmp_path / "download").write_bytes(b"".join(tar_of(store.restarts(job_id), "restarts")))
    (tmp_path / "replay").mkdir()
    replay(*stored_path(store.database, OPERATOR, job_id, 0, "ID"), tmp_path / "replay")
    assert b"segment-0001/count" not in b"".join(chunks_of(tmp_path / "replay"))
    for name, asked, part, count in [
        ("download", None, "restarts/path-1/0003/count", 4),
        ("download", "0002", "restarts/path-1/0002/count", 2),
        ("replay", None, "event/count", 5),
        ("replay", "segment-0003", "segment-0003/count", 6),
    ]:
        start = {"file": str(tmp_path / name), "part": asked}
        _, result = run(store, vary(COUNT, model__start=start, event__horizon=1, event__above=0))
        assert dict(result.start) == {
            "file": name,
            "part": part,
            "values": {"n": count + 1},
            "time": 1,
        }
        assert f"the state in {name} ({part}); at t = 1, n is {count + 1}" in str(result)
    store.database.close()


def test_the_time_runs_on_from_that_of_a_control_runs_state(models):
    write_clock(models, stationary=True, spinup=2)
    job = {"kind": "control", "seed": 1, "model": {"name": "clock"}, "length": 6, "runs": 1}
    made = tailrace.run(job | {"keep_every": 2})
    job = vary(COUNT, model__control=made.id, model__spinup=2, event__horizon=2)
    levels = {tailrace.run(vary(job, seed=seed)).paths.sample[0].level for seed in range(8)}
    assert levels == {8, 10, 12}
