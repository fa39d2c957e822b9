"""Running a command as a Slurm batch job, in a folder that the nodes share.

A batch job is named after its segment, so a later try finds and cancels whatever an earlier one
left. It also ends itself once its folder is gone, which is what becomes of a dead worker's folder.
"""

import contextlib
import math
import shlex
import subprocess
import time
from collections.abc import Mapping

from tailrace.simulation.segments.program import Run
from tailrace_models.adapters.launchers import guard
from tailrace_models.adapters.launchers.task import LOG, Task, trouble_with

_STARTED, _STATUS = "tailrace.started", "tailrace.status"
_POLL_SECONDS = 10.0  # seconds; the controller is shared
_POLLS_UNTIL_LOST = 2  # after Slurm drops a job, its files may take a while to appear
_SCRIPT = """#!/bin/sh
cd {folder} || exit 1
(while [ -d {folder} ]; do sleep 2; done; scancel "$SLURM_JOB_ID") &
watcher=$!
: > {started}
({command}) < {stdin} >> {stdout} 2>> {log}
echo $? > {status}.part && mv {status}.part {status}
kill $watcher
"""


class _SlurmError(Exception):
    pass


def execute(task: Task, run: Run, options: list[str]) -> str | None:
    """Returns what went wrong, if anything did. Time in the queue does not count."""
    name, batch_job = f"tailrace-{run.tag}", None
    for file in (_STARTED, _STATUS):
        (run.folder / file).unlink(missing_ok=True)
    guard.tell("+", name)
    try:
        _run_slurm(["scancel", f"--name={name}"], task.environment)
        batch_job = _submit(task, run, name, options)
        return _wait(task, run, batch_job)
    except _SlurmError as error:
        return f"could not be submitted: {error}"
    finally:
        if not (run.folder / _STATUS).exists():
            with contextlib.suppress(_SlurmError):
                _run_slurm(["scancel", batch_job or f"--name={name}"], task.environment)
        guard.tell("-", name)


def _submit(task: Task, run: Run, name: str, options: list[str]) -> str:
    script = _SCRIPT.format(
        folder=shlex.quote(str(run.folder)),
        command=_with_variables(task),
        stdin=shlex.quote(task.stdin or "/dev/null"),
        stdout=shlex.quote(task.stdout),
        log=LOG,
        started=_STARTED,
        status=_STATUS,
    )
    words = ["sbatch", f"--time={math.ceil(task.timeout / 60) + 1}", "--export=ALL", *options]
    words += ["--parsable", "--no-requeue", f"--job-name={name}", f"--chdir={run.folder}"]
    words += [f"--output={LOG}", "--open-mode=append"]
    return _run_slurm(words, task.environment, script).strip().split(";")[0]


def _with_variables(task: Task) -> str:
    """The script sets the model's variables itself, so no option or site policy can drop them."""
    # srun would otherwise follow the batch job's --export, or the node's login scripts.
    variables = {"SLURM_EXPORT_ENV": "ALL", "SRUN_EXPORT_ENV": "ALL", **task.declared}
    exported: list[str] = []
    others: list[str] = []  # a shell drops a name such as a.b
    for name, value in variables.items():
        is_shell_name = name.isascii() and name.isidentifier()
        (exported if is_shell_name else others).append(f"{name}={value}")
    words = ["/usr/bin/env", *others, *task.words] if others else task.words
    return f"export {shlex.join(exported)}; exec {shlex.join(words)}"


def _wait(task: Task, run: Run, batch_job: str) -> str | None:
    started, asked, missed = math.inf, time.monotonic(), 0
    while True:
        files, now = {each.name for each in run.folder.iterdir()}, time.monotonic()
        if _STATUS in files:
            status = int((run.folder / _STATUS).read_text())
            return trouble_with(128 - status if 128 < status < 160 else status)
        if _STARTED in files:
            started = min(started, now)
        if now - started > task.timeout:
            return task.timed_out()
        if now - asked > _POLL_SECONDS:
            asked, missed = now, missed + _is_gone(batch_job, task.environment)
            if missed >= _POLLS_UNTIL_LOST:
                return f"was ended by Slurm, as job {batch_job}, before it had finished"
        run.on_progress(0)
        time.sleep(0.05)


def _is_gone(batch_job: str, environment: Mapping[str, str]) -> bool:
    try:
        return not _run_slurm(["squeue", "--noheader", f"--jobs={batch_job}"], environment).strip()
    except _SlurmError as error:  # a controller that is down has not ended the job
        return "Invalid job id" in str(error)


def _run_slurm(words: list[str], environment: Mapping[str, str], given: str = "") -> str:
    try:
        done = subprocess.run(
            words, input=given, env=environment, capture_output=True, text=True, timeout=120
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise _SlurmError(f"{words[0]}: {error}") from None
    if done.returncode:
        raise _SlurmError(done.stderr.strip()[-500:])
    return done.stdout
