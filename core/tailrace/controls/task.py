"""A control run from its job to its result. A piece of work takes some runs one chunk further."""

import math
import secrets
import time
from functools import lru_cache

from tailrace import formulas
from tailrace.checks import spinup
from tailrace.controls import extending, identity, registering, statistics
from tailrace.controls.job import ControlJob
from tailrace.controls.result import ControlResult
from tailrace.events.keeping import usual_observables
from tailrace.schema.base import Report
from tailrace.schema.job import MAX_CONTROL_RUNS, ModelSpec
from tailrace.simulation.catalog import ModelFamily, family_on_disk, find_family
from tailrace.simulation.controls import MAX_ROWS, RUN_STEPS, chunks_of, last_chunk, open_control
from tailrace.simulation.model import Model, declared_by, is_black_box, with_equations
from tailrace.simulation.segmented import in_segments
from tailrace.simulation.segments.limits import disk_limit
from tailrace.simulation.stability import refuse_if_unstable
from tailrace.util.errors import JobRefused, refusal, unknown
from tailrace.util.folders import control_folder, private_home
from tailrace.util.formatting import figure, in_time, time_at
from tailrace.util.storage import storage

_OF_THE_START = "spinup", "spinup_from"
_USUAL_RUNS = 8
_SPINUPS_IN_A_RUN = 10
_YEARS_IN_A_RUN = 10  # at least, by default, since each run may lose a season at its ends
_MOST_RESTARTS, _MOST_STATES = 1000, 10_000  # by default


def check(job: ControlJob, thorough: bool) -> ControlJob:
    model = _model(job.model)
    if job.model.control:
        raise refusal("model.control", "a control run makes its own starts; remove it")
    if not ((model.stationary and model.autonomous) or declared_by(model).yearly):
        raise refusal(
            "model.start",
            "a control run needs a stationary start, and no use of t; a model with seasons needs a "
            "calendar, and stationary: yearly",
        )
    refuse_if_unstable(model)
    job = job.model_copy(update={"model": model.spec, "seed": job.seed_or_new()})
    for key, offered in (("observables", model.observables), ("fields", model.fields)):
        for name in sorted({*(getattr(job, key) or ())} - {*offered}):
            raise refusal(key, unknown(key[:-1], name, offered))
    return registering.checked(job, model) if job.existing else _with_defaults(job, model)


def described(spec: ModelSpec) -> ControlJob:
    """Give the filled job of the control run that a model names by its keys."""
    assert spec.control_keys
    if spec.given_state:
        raise refusal("model.control", "must be an id when the start is a given state")
    own = spec.control_keys.model_dump()
    changes = {key: own.pop(key, None) or getattr(spec, key) or None for key in _OF_THE_START}
    if spec.control_keys.spinup == 0:
        changes["spinup"] = 0.0
    changes |= dict.fromkeys(("control", "control_length", "reference"))
    model = spec.model_copy(update=changes | {"params": spec.reference or spec.params})
    try:
        wanted = check(
            ControlJob(model=model, name=f"Control run of {spec.name}"[:200], **own), False
        )
    except JobRefused as refused:
        raise refused.moved("^(?!model)", "model.control.") from None
    if spec.control_length not in (None, wanted.length):
        raise refusal("model.control_length", "differs from control.length; remove it")
    return wanted


def _with_defaults(job: ControlJob, model: Model) -> ControlJob:
    assert job.length
    runs, unit, row = (
        job.runs or _usual_runs(job.length, model),
        model.restart_every,
        model.output_every,
    )
    steps = _in_whole(unit, job.length / runs / model.dt)
    if (clock := declared_by(model).clock) and declared_by(model).yearly:
        if (years := job.length / model.dt / clock.year) < 0.99 * (job.runs or 1):
            raise refusal(
                "length", "must give each run a year or more, since the model has seasons"
            )
        runs = job.runs or min(max(int(years / _YEARS_IN_A_RUN), 1), runs)
        steps = _in_whole(unit, job.length / runs / model.dt)
    if runs * steps // row > MAX_ROWS:
        raise refusal("length", f"must be at most {time_at(MAX_ROWS * row, model.dt):g}")
    names = job.observables or usual_observables(model)
    if (size := 8 * len(names) * runs * steps / row) > disk_limit():
        advice = "name fewer observables, or raise TAILRACE_JOB_DISK_GB"
        raise refusal("length", f"would take {size / 1e9:.3g} GB; {advice}")
    usual = max(1, runs * steps / (_MOST_RESTARTS if in_segments(model) else _MOST_STATES))
    if (declared := declared_by(model)).yearly and declared.clock:
        usual = _part_of_a_year(declared.clock.year, unit, usual)
    else:
        usual = max(usual, declared.spinup_steps, declared.memory_steps)
    gap = _in_whole(unit, job.keep_every / model.dt if job.keep_every else usual)
    if runs * steps / gap > 100 * _MOST_STATES:
        raise refusal("keep_every", f"would keep over {100 * _MOST_STATES:,} states; lengthen it")
    filled = {
        "length": time_at(runs * steps, model.dt),
        "runs": runs,
        "keep_every": time_at(gap, model.dt),
        "observables": [*dict.fromkeys(names)],
        "fields": [*dict.fromkeys(model.fields[:8] if job.fields is None else job.fields)],
    }
    return job.model_copy(update=filled)


def _usual_runs(length: float, model: Model) -> int:
    """Enough to fill a batch, as long as each is far longer than its spin-up and its memory."""
    declared = declared_by(model)
    shortest = _SPINUPS_IN_A_RUN * max(
        declared.spinup_steps, declared.memory_steps, model.restart_every
    )
    return max(
        min(declared.batch, int(length / model.dt / shortest), MAX_CONTROL_RUNS), _USUAL_RUNS
    )


def _part_of_a_year(year: float, unit: int, least: float) -> float:
    """Keep a state about once a month, and on the same dates in each year if segments allow it."""
    least = max(least, year / 12)
    parts = (year / count for count in range(int(year / least + 1e-9), 0, -1))
    return next((each for each in parts if each % unit == 0 and each < 3 * least), least)


def _in_whole(unit: int, steps: float) -> int:
    return max(math.ceil(steps / unit - 1e-9), 1) * unit


def extended(job: ControlJob, job_id: str, length: float, finished: float | None) -> ControlJob:
    """Give it a new length, of at least that of its `finished` result, if it has one.

    A run that has passed the new length must have a chunk that ends there.
    """
    assert job.runs
    if job.existing:
        raise refusal("length", "a registered control run cannot be extended; register it again")
    wanted = check(job.model_copy(update={"length": length}), thorough=False)
    assert wanted.length
    if finished and wanted.length < finished:
        raise refusal("length", f"the control run already has {finished:,g}; give more")
    steps, ends, folder = _run_steps(wanted), _ends(job, job_id), control_folder(job_id)
    passed = (run for run, end in enumerate(ends) if end > steps)
    if any(steps not in (chunk.end for chunk in chunks_of(folder, run)) for run in passed):
        least = time_at(job.runs * max(ends), _model(job.model).dt)
        back = f", or {finished:,.12g} to go back to its result" if finished else ""
        raise refusal("length", f"its runs have passed that; give {least:,.12g} or more{back}")
    return wanted


def note_length(job: ControlJob, job_id: str) -> None:
    """Have later jobs take this much of it, however far an earlier extension had got."""
    storage().write(control_folder(job_id) / RUN_STEPS, str(_run_steps(job)).encode())


def pieces_left(job: ControlJob, job_id: str) -> list[int]:
    together = extending.runs_together(_model(job.model))
    ends = _ends(job, job_id)
    return sorted({run // together for run, end in enumerate(ends) if end < _run_steps(job)})


def progress(job: ControlJob, job_id: str) -> tuple[float, str]:
    assert job.length
    done = sum(_ends(job, job_id)) * _model(job.model).dt
    whole = in_time(f"{job.length:,g}", job.model.units)
    return min(done / job.length, 0.99), f"{figure(done)} of {whole}"


def run_piece(job: ControlJob, job_id: str, piece: int, report: Report) -> None:
    private_home()
    model, folder = _model(job.model), control_folder(job_id)
    identity.vouch(job, model, folder, lambda _: report(0, ""))
    if job.existing:
        registering.copy_in(job, model, folder, lambda _: report(0, ""))
    else:
        if not (is_black_box(model) or any(_ends(job, job_id))) and job.model.spinup:
            stored = tuple(map(formulas.name, job.observables or ()))
            spinup.settle(with_equations(model, "model"), stored, lambda _: report(0, ""))
        extending.extend(job, model, folder, piece, _run_steps(job), lambda _: report(0, ""))


def conclude(job: ControlJob, job_id: str, seconds: float) -> ControlResult:
    result = statistics.result(job, _model(job.model), open_control(job_id, None), seconds)
    return identity.stamped(result, control_folder(job_id))


def run(job: ControlJob, report: Report) -> ControlResult:
    """All in this process. It is still stored in the home folder, under a new id."""
    job_id, began = secrets.token_hex(8), time.monotonic()
    while pieces := pieces_left(job, job_id):
        for piece in pieces:
            run_piece(job, job_id, piece, report)
    return conclude(job, job_id, time.monotonic() - began)


def _run_steps(job: ControlJob) -> int:
    assert job.length
    assert job.runs
    return round(job.length / job.runs / _model(job.model).dt)


def _ends(job: ControlJob, job_id: str) -> list[int]:
    folder = control_folder(job_id)
    return [last_chunk(folder, run).end for run in range(job.runs or 0)]


def _model(spec: ModelSpec) -> Model:
    return _configured(spec.model_dump_json(), family_on_disk(spec.name))


@lru_cache(maxsize=16)
def _configured(spec: str, family: ModelFamily | None) -> Model:
    parsed = ModelSpec.model_validate_json(spec)
    return (family or find_family(parsed.name)).configure(parsed)
