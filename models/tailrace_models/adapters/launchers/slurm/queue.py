"""All of one process's batch jobs: submitted as arrays, and followed by one query.

A job's end shows in its folder. Slurm is asked only for what the folder cannot show: why a job is
pending, for how long it has run, and whether a failure was the program's own.
"""

import contextlib
import logging
import math
import threading
import time
from collections.abc import Callable, Hashable, Iterable

from tailrace.util.files import remove
from tailrace_models.adapters.launchers import guard
from tailrace_models.adapters.launchers.slurm import commands
from tailrace_models.adapters.launchers.slurm.batch_job import BatchJob, Ending
from tailrace_models.adapters.launchers.slurm.commands import Listed, SlurmError
from tailrace_models.adapters.launchers.task import trouble_with

log = logging.getLogger(__name__)

# The controller and the file system are shared with all other users.
QUERY_SECONDS = 2.0, 30.0  # at first, or to explain a failure; and later
SUBMIT_SECONDS = 0.5
BACK_OFF_SECONDS = 2.0, 60.0
_FOLDERS_A_SECOND = 500
LOST_SECONDS = 60.0  # after Slurm drops a job, its files may take so long to appear

_LARGEST_ARRAY = 1000  # within Slurm's default MaxArraySize
_MOST_EVICTIONS = 20  # or a job that brings its node down would never end
_EVICTED = ("PREEMPTED", "NODE_FAIL", "BOOT_FAIL")
_ENDED = ("FAILED", "CANCELLED")
_RUNNING = ("RUNNING", "COMPLETING", "CONFIGURING")


class Queue:
    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._jobs: dict[BatchJob, None] = {}  # in order
        self._unwanted: list[BatchJob] = []
        self._too_long: set[Hashable] = set()  # the settings that can't have our limit on time
        self._fitting: dict[Hashable, bool] = {}  # as sinfo said, during the latest query
        self._begin()

    def _begin(self) -> None:
        self._began = self._asked_at = time.monotonic()
        self._look_at = self._submit_at = self._back_off = 0.0
        self._array_size = _LARGEST_ARRAY

    def add(self, job: BatchJob) -> None:
        with self._lock:
            if not self._jobs:
                self._begin()
            self._jobs[job] = None

    def drop(self, job: BatchJob) -> None:
        """One that has not ended is cancelled, unless it is left for another worker to adopt."""
        with self._lock:
            del self._jobs[job]
            if job.ending is None and not (job.adoptable and job.folder.exists()):
                self._unwanted += [job] * bool(job.id)
                remove(job.folder)
            if not job.adoptable:
                guard.forget(str(job.folder))
            if not self._jobs:
                self._cancel_unwanted()

    def update(self) -> None:
        """It does nothing if it has just been called."""
        with self._lock:
            if time.monotonic() < self._look_at:
                return
            self._look()
            self._ask()
            self._cancel_unwanted()
            self._submit()
            self._look_at = time.monotonic() + max(len(self._jobs) / _FOLDERS_A_SECOND, 0.04)

    def _under_way(self) -> list[BatchJob]:
        return [job for job in self._jobs if job.id and job.ending is None]

    def _look(self) -> None:
        for job in self._under_way():
            job.read_status()
            if job.ending:
                self._unwanted.append(job)
            elif job.status and not job.status.code:
                job.ending = Ending(None, job.status.seconds)
                self._submit_at = min(self._submit_at, time.monotonic() + SUBMIT_SECONDS)

    def _ask(self) -> None:
        jobs, (soon, later) = self._under_way(), QUERY_SECONDS
        in_doubt = any(job.status and not job.state.startswith("pending") for job in jobs)
        gap = soon if in_doubt else min(max(self._asked_at - self._began, soon), later)
        if not jobs or time.monotonic() < self._asked_at + gap:
            return
        self._fitting.clear()
        for cluster, its_jobs in _grouped(jobs, _cluster).items():
            try:
                listed = commands.listing(str(cluster), its_jobs[0].task.environment)
            except SlurmError as error:  # a controller that is down has ended no job
                log.warning("Slurm did not list its jobs, and will be asked again: %s", error)
                continue
            for job in its_jobs:
                self._judge(job, listed.get(job.id or "", Listed()))
        self._asked_at = time.monotonic()

    def _judge(self, job: BatchJob, listed: Listed) -> None:
        state = listed.state
        # Before Slurm 24.05, a job whose srun ends within its grace time is listed as FAILED.
        is_evicted = state in _EVICTED or (state in _ENDED and listed.was_preempted)
        if commands.HELD.search(listed.reason) or state == "REQUEUE_HOLD":
            self._withdraw(job)
            job.evictions += 1
            if job.evictions > _MOST_EVICTIONS:
                job.ending = Ending(f"was held by Slurm again and again ({listed.reason})")
        elif state == "PENDING":
            self._judge_pending(job, listed)
        elif is_evicted and job.evictions < _MOST_EVICTIONS:
            job.evictions += 1
            job.withdrawn()
        elif state == "OUT_OF_MEMORY":
            trouble = "ran out of memory. Ask for more, by --mem in the launcher's options"
            job.ending = Ending(trouble, is_final=True)
        elif state == "TIMEOUT":
            job.ending = Ending(f"was stopped at Slurm's time limit, after {listed.seconds:g} s")
        elif state in ("", "COMPLETED", "DEADLINE", *_ENDED, *_EVICTED):
            self._judge_ended(job, state)
        elif listed.seconds > job.task.timeout and state == "RUNNING" and not job.status:
            job.ending = Ending(job.task.timed_out())
            self._unwanted.append(job)
        else:
            job.state, job.missing_since = "running" if state in _RUNNING else state.lower(), None

    def _withdraw(self, job: BatchJob) -> None:
        self._unwanted.append(BatchJob(job.folder, job.task, (), False, job.id))
        job.withdrawn()

    def _can_never_start(self, job: BatchJob, listed: Listed) -> bool:
        """With several partitions, the reason may be that of only one. And a node may be down."""
        reason = listed.reason
        if not (commands.TOO_LONG.search(reason) or commands.NEVER.search(reason)):
            return False
        if "," not in listed.partitions and reason != "PartitionNodeLimit":
            return True
        if not reason.startswith("Partition"):
            return job.has_our_limit and bool(commands.TOO_LONG.search(reason))
        if (wanted := (_cluster(job), listed)) not in self._fitting:
            try:
                fits = commands.fits_a_partition(listed, _cluster(job), job.task.environment)
            except SlurmError as error:
                log.warning("Slurm did not list its partitions: %s", error)
                fits = True
            self._fitting[wanted] = fits
        return not self._fitting[wanted]

    def _judge_pending(self, job: BatchJob, listed: Listed) -> None:
        reason = listed.reason
        if self._can_never_start(job, listed):
            self._withdraw(job)
            self._refused([job], reason, "can never start, since Slurm holds it for")
            return
        state = "pending" + f" ({reason:.60})" * (reason != "None")
        if state != job.state and not job.adoptable and time.monotonic() > self._began + 60:
            log.warning("The batch job %s is %s", job.id, state)
        job.state, job.missing_since = state, None

    def _judge_ended(self, job: BatchJob, state: str) -> None:
        job.read_status()
        job.missing_since = job.missing_since or time.monotonic()
        may_be_late = state in ("", "COMPLETED", "FAILED")
        if job.status and (may_be_late or not job.status.code):
            job.ending = Ending(trouble_with(job.status.code), job.status.seconds)
        elif not may_be_late or time.monotonic() > job.missing_since + LOST_SECONDS:
            how = f" ({state})" * bool(state)
            job.ending = Ending(f"was ended by Slurm{how}, as job {job.id}, before it had finished")

    def _submit(self) -> None:
        waiting = [job for job in self._jobs if job.id is None and job.ending is None]
        if not waiting or time.monotonic() < self._submit_at:
            return
        alike = next(iter(_grouped(waiting, _settings).values()))
        jobs = alike[: self._array_size]
        jobs[0].has_our_limit = _settings(jobs[0]) not in self._too_long
        try:
            ids = commands.submit(jobs)
        except SlurmError as error:
            self._back_off_from(str(error), jobs, alike)
        else:
            for job, job_id in zip(jobs, ids, strict=True):
                job.submitted(job_id)
                job.has_our_limit = jobs[0].has_our_limit
                if not job.adoptable:
                    guard.remember(str(job.folder), commands.cancelling([job_id]))
            self._back_off, self._array_size = 0.0, min(2 * self._array_size, _LARGEST_ARRAY)
        self._submit_at = time.monotonic() + max(self._back_off, SUBMIT_SECONDS)

    def _back_off_from(self, refusal: str, jobs: list[BatchJob], alike: list[BatchJob]) -> None:
        too_many = commands.TOO_MANY.search(refusal)
        if not (too_many or commands.PASSING.search(refusal)):
            for job in alike:
                job.has_our_limit = jobs[0].has_our_limit
            self._refused(alike, refusal, "could not be submitted:")
            return
        if too_many and len(jobs) > 1:
            self._array_size = len(jobs) // 2
        else:
            shortest, longest = BACK_OFF_SECONDS
            self._back_off = min(max(2 * self._back_off, shortest), longest)
        for job in alike:
            job.state = f"refused for now ({refusal:.100})"

    def _refused(self, jobs: list[BatchJob], reason: str, lead: str) -> None:
        """Our limit on time is only a default, so the site's own is tried before giving up."""
        if commands.TOO_LONG.search(reason) and jobs[0].has_our_limit:
            self._too_long.add(_settings(jobs[0]))
            return
        for job in jobs:
            trouble = f"{lead} {reason}. Check the launcher's options"
            job.ending = Ending(trouble, is_final=True)

    def _cancel_unwanted(self) -> None:
        unwanted, self._unwanted = self._unwanted, []
        for jobs in _grouped(unwanted, _cluster).values():
            with contextlib.suppress(SlurmError):  # each also ends itself, once its folder is gone
                commands.cancel([job.id or "" for job in jobs], jobs[0].task.environment)


def _cluster(job: BatchJob) -> str:
    return commands.cluster_of(job.id or "")


def _settings(job: BatchJob) -> Hashable:
    return job.folder.parent, job.options, math.ceil(job.task.timeout / 60)


def _grouped(
    jobs: Iterable[BatchJob], key: Callable[[BatchJob], Hashable]
) -> dict[Hashable, list[BatchJob]]:
    groups: dict[Hashable, list[BatchJob]] = {}
    for job in jobs:
        groups.setdefault(key(job), []).append(job)
    return groups
