"""Slurm's commands, and what their answers mean."""

import math
import os
import re
import shlex
import subprocess
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tailrace_models.adapters.launchers.slurm.batch_job import BatchJob

# A user's defaults for these commands would hide jobs from us, or make sbatch wait.
_LEFT_OUT = ("SQUEUE_", "SCANCEL_", "SINFO_", "SBATCH_WAIT", "SBATCH_ARRAY")
# A worker that is itself a batch job has these of its own allocation, and srun would obey them.
_OF_AN_ALLOCATION = re.compile(r"(SLURM_(?!CONF|JWT$|CLUSTERS$)|SLURMD_|PMIX?_)")

# In a refusal, or in the reason why a job is pending.
TOO_MANY = re.compile(r"MaxSubmit|GrpSubmit|SubmitJob|job array specification", re.IGNORECASE)
PASSING = re.compile(
    r"timed out|unable to contact|temporar|connection|zero bytes|standby|try again"
    r"|submissions disabled|inactive or drain|retry later|protocol authentication|I/O error",
    re.IGNORECASE,
)
# Until the scheduler has looked at it, a job over its partition's time shows PartitionConfig.
TOO_LONG = re.compile(r"Partition(TimeLimit|Config)|MaxWall|time limit is invalid", re.IGNORECASE)
# Held after a node's prolog failed, or after too many requeues. Nothing would release it.
HELD = re.compile(r"launch.failed.requeued.held|requeued.in.held.state|JobHoldMaxRequeue")
# Not InvalidAccount, which a cluster with no accounting shows for any job that waits.
NEVER = re.compile(
    r"^(BadConstraints|InvalidQOS|AccountNotAllowed|QOSNotAllowed|MaxMemPerLimit"
    r"|PartitionNodeLimit"
    r"|DependencyNeverSatisfied|QOSMin\w+|(QOS|Assoc)Max\w+Per(Job|Node)(Limit)?)$"
)


class SlurmError(Exception):
    pass


class Listed(NamedTuple):
    """What squeue says of a job. By default, that it knows of none."""

    state: str = ""
    seconds: float = 0.0  # for which it has run, without any suspension
    was_preempted: bool = False
    partitions: str = ""  # with commas between them
    limit: float = 0.0  # in seconds
    nodes: int = 1
    reason: str = ""


def submit(jobs: Sequence[BatchJob]) -> list[str]:
    """Jobs that differ only in their folders, as one array. Returns their ids."""
    first, is_array = jobs[0], len(jobs) > 1
    script = f"#!/bin/sh\nset -- {shlex.join(job.folder.name for job in jobs)}\n"
    script += "shift $SLURM_ARRAY_TASK_ID\n" * is_array + 'exec /bin/sh "./$1/run"\n'
    words = ["sbatch", "--export=ALL", "--requeue", "--output=/dev/null"]
    words += [f"--time={math.ceil(first.task.timeout / 60)}"] * first.has_our_limit
    words += [f"--job-name=tailrace-{first.folder.parent.name}", *first.options]
    words += ["--parsable", f"--chdir={first.folder.parent}"]
    words += [f"--array=0-{len(jobs) - 1}"] * is_array
    answer = _run(words, first.task.environment, script)
    if not (found := re.search(r"^(\d+)(;\S+)?\s*$", answer, re.MULTILINE)):
        raise SlurmError(f"sbatch gave no job id, but {answer[-200:]!r}")
    number, cluster = found[1], found[2] or ""
    return [f"{number}{f'_{place}' * is_array}{cluster}" for place in range(len(jobs))]


def cluster_of(job_id: str) -> str:
    return job_id.partition(";")[2]


def listing(cluster: str, environment: Mapping[str, str]) -> dict[str, Listed]:
    """All of this user's jobs, with those that have ended lately, by their ids."""
    words = ["squeue", "--noheader", "--all", "--array", "--states=all", f"--user={os.getuid()}"]
    columns = "JobArrayID:|,State:|,TimeUsed:|,PreemptTime:|,Partition:|,TimeLimit:|,NumNodes:|"
    words += [f"--Format={columns},Reason:", *_on(cluster)]
    found = {}
    for line in _run(words, environment).splitlines():
        if len(row := line.strip().split("|", 7)) == 8:
            name, state, used, preempted_at, partitions, limit, nodes, reason = row
            wanted = partitions, _seconds(limit), int([*re.findall(r"\d+", nodes), 1][0])
            found[name + f";{cluster}" * bool(cluster)] = Listed(
                state, _seconds(used), preempted_at[:1].isdigit(), *wanted, reason
            )
    return found


def fits_a_partition(listed: Listed, cluster: str, environment: Mapping[str, str]) -> bool:
    """Whether any of a job's partitions allows its time and its nodes, once those are all up."""
    words = ["sinfo", "--noheader", "--summarize", f"--partition={listed.partitions}"]
    answer = _run([*words, "--format=%l|%s|%D", *_on(cluster)], environment)
    for time, least, most, nodes in re.findall(r"^(\S+)\|(\d+)(?:-(\w+))?\|(\d+)", answer, re.M):
        largest = min(float(most.replace("infinite", "inf") or least), float(nodes))
        if listed.limit <= (_seconds(time) or math.inf) and int(least) <= listed.nodes <= largest:
            return True
    return False


def cancelling(job_ids: Sequence[str]) -> list[str]:
    """The command, for jobs of one cluster."""
    return ["scancel", *_on(cluster_of(job_ids[0])), *(each.split(";")[0] for each in job_ids)]


def cancel(job_ids: Sequence[str], environment: Mapping[str, str]) -> None:
    _run(cancelling(job_ids), environment)


def _on(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] * bool(cluster)


def _seconds(text: str) -> float:
    """From days-hours:minutes:seconds, of which the first two can be missing."""
    parts = reversed(re.findall(r"\d+", text))
    return sum(int(part) * unit for part, unit in zip(parts, (1, 60, 3600, 86400), strict=False))


def _run(words: list[str], environment: Mapping[str, str], given: str = "") -> str:
    kept = {key: value for key, value in environment.items() if not key.startswith(_LEFT_OUT)}
    if "SLURM_JOB_ID" in kept:
        kept = {key: value for key, value in kept.items() if not _OF_AN_ALLOCATION.match(key)}
    try:
        done = subprocess.run(
            words,
            input=given,
            env=kept,
            capture_output=True,
            errors="replace",
            timeout=60,
            cwd="/",
        )
    except subprocess.TimeoutExpired:
        raise SlurmError(f"{words[0]} timed out") from None
    except OSError as error:
        raise SlurmError(f"{words[0]}: {error}") from None
    if done.returncode:
        raise SlurmError(" ".join(done.stderr.replace("sbatch: error:", "").split())[-500:])
    return done.stdout
