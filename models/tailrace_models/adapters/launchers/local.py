"""Running a command on this machine."""

import contextlib
import os
import secrets
import signal
import subprocess
import time

from tailrace.simulation.segments.program import Run
from tailrace_models.adapters.launchers import guard
from tailrace_models.adapters.launchers.task import LOG, Task, trouble_with


def execute(task: Task, run: Run) -> str | None:
    """Returns what went wrong, if anything did."""
    mark, folder = f"{guard.mark()}-{secrets.token_hex(4)}", run.folder
    try:
        with (
            (folder / LOG).open("ab") as log,
            (folder / task.stdout).open("ab") as out,
            (folder / (task.stdin or os.devnull)).open("rb") as given,
        ):
            process = subprocess.Popen(
                task.words,
                cwd=folder,
                env={**task.environment, guard.VARIABLE: mark, "PWD": str(folder)},
                stdin=given,
                stdout=out,
                stderr=log,
                start_new_session=True,
            )
    except OSError as error:
        hint = "; a program in the model's folder is {model_dir}/NAME"
        return f"could not be started: {error}" + hint * (task.words[0][0] != "/")

    began, status = time.monotonic(), None
    try:
        while (status := process.poll()) is None:
            waited = time.monotonic() - began
            if waited > task.timeout:
                return task.timed_out()
            run.on_progress(0)
            time.sleep(min(0.0002 + waited / 50, 0.01))
        return trouble_with(status)
    finally:
        if status != 0:
            guard.kill_marked(mark)
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
