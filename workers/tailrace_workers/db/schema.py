"""The tables. A change here needs a migration, and a new `database.REVISION`.

JSON is kept as text, which both databases return unchanged. Times are seconds since 1970 by
the database's clock, so that workers' own clocks never matter.
"""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Table,
    Text,
    false,
    func,
)

# A unit is queued, running or succeeded, like a job, or else waits for the segments it asked for.
WAITING = "waiting"

_SERIAL = BigInteger().with_variant(Integer, "sqlite")

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
    }
)

jobs = Table(
    "jobs",
    metadata,
    Column("number", _SERIAL, primary_key=True),  # in order of submission
    Column("id", String(32), nullable=False, unique=True),
    Column("idempotency_key", String(200), unique=True),
    Column("request_digest", String(64), nullable=False),
    Column("name", Text),
    Column("kind", String(32), nullable=False),
    Column("model", Text, nullable=False),
    Column("status", String(16), nullable=False),
    Column("method_version", Integer, nullable=False),  # of `method`, as the job began with it
    Column("created_at", Double, nullable=False),
    Column("started_at", Double),
    Column("finished_at", Double),
    Column("seconds", Double, nullable=False),  # while at least one worker was busy on it
    Column("ticked_at", Double, nullable=False),  # when `seconds` was last brought up to date
    Column("pace", Double),  # seconds per repeat, or per whole segment, as last measured
    Column("error", Text),
    Column("progress", Text, nullable=False),
    Column("spec", Text, nullable=False),
    Column("pool", Text, nullable=False),
    Column("result", Text),
    Column("earlier_result", Text),  # while a finished job is being extended; see `earlier`
    Column("earlier_state", Text),
    Column("stopped_by", String(16)),  # set once the pool is complete
    Column("owner", String(64)),  # null for a job of the operator's own
    Column("shared", Boolean, nullable=False, server_default=false()),  # a control run, with all
    Column("start_pace", Double),  # seconds per start of a costly model, with its spin-up
    Column("batch_states", Text),  # how many of its batch jobs are in each state
    Column("method", String(64)),  # that samples a probability: a pilot's choice, once it is made
    Column("model_fingerprint", String(16)),
    Column("provenance", Text),  # of a probability on an external model; a control run has a file
    Index("ix_jobs_owner", "owner", "number"),
    Index("ix_jobs_status", "status", "number"),
)

# A job that times a model for a plan has an idempotency key that begins so, as no user's can.
TIMING = "timing\t"
IS_A_TIMING = func.coalesce(jobs.c.idempotency_key, "").startswith(TIMING)

# One row, by which a home folder knows its database. A back-up leaves it out.
identity = Table("identity", metadata, Column("id", String(32), primary_key=True))

# Work not yet pooled: repeats `first` to `first + size`. A row is deleted once it is pooled. A unit
# of size 0 is either a `segment` of repeat `first`, or the job's last unit, which makes the result.
units = Table(
    "units",
    metadata,
    Column("number", _SERIAL, primary_key=True),  # in order of queueing
    Column("job_id", ForeignKey("jobs.id", ondelete="CASCADE"), nullable=False),
    Column("first", BigInteger, nullable=False),
    Column("size", Integer, nullable=False),
    Column("status", String(16), nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("token", String(32)),  # of the attempt that holds the lease, perhaps on many units
    Column("due_at", Double, nullable=False),  # when the lease ends, or when to notify again
    Column("steps", BigInteger, nullable=False),
    Column("halted", Boolean, nullable=False),  # the outcome ends in a repeat that did not finish
    Column("outcome", LargeBinary),
    Column("segment", Text),
    Column("fraction", Double),  # how much of a waiting repeat is done
    Column("margin", Double),  # how far that repeat's best path is from the event
    Index("ix_units_job", "job_id", "first"),
    Column("model", Text),  # that a worker must have, if any
    Column("lane", String(80), nullable=False, server_default=""),  # see `fair_scheduling`
    Column("turn", BigInteger, nullable=False, server_default="0"),
    Index("ix_units_turn", "status", "turn", "number"),
    Index("ix_units_lane", "status", "lane", "turn"),
    Index("ix_units_token", "token"),
    sqlite_autoincrement=True,
)

# The segments that have been run, in the order in which they were last changed.
segments = Table(
    "segments",
    metadata,
    Column("number", _SERIAL, primary_key=True),
    Column("job_id", ForeignKey("jobs.id", ondelete="CASCADE"), nullable=False),
    Column("repeat", BigInteger, nullable=False),
    Column("id", String(32), nullable=False),
    Column("steps", BigInteger, nullable=False),
    Column("rows", LargeBinary, nullable=False),  # of observables, as little-endian doubles
    Column("checkpoint", String(32)),  # a name within the job's folder; null once it is freed
    Column("checksum", String(64), nullable=False),
    Column("size", BigInteger, nullable=False),
    Index("ix_segments_id", "job_id", "id", unique=True),
    Index("ix_segments_repeat", "job_id", "repeat", "number"),
    Index("ix_segments_checkpoint", "job_id", "checkpoint"),
    sqlite_autoincrement=True,
)

# The segments at which a try has failed. A row outlives the segment's unit, and a failed job.
failures = Table(
    "failures",
    metadata,
    Column("job_id", ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
    Column("repeat", BigInteger, primary_key=True, autoincrement=False),
    Column("id", String(32), primary_key=True),
)

# What a job's latest failed segments printed.
logs = Table(
    "logs",
    metadata,
    Column("number", _SERIAL, primary_key=True),
    Column("job_id", ForeignKey("jobs.id", ondelete="CASCADE"), nullable=False),
    Column("created_at", Double, nullable=False),
    Column("heading", Text, nullable=False),
    Column("content", LargeBinary, nullable=False),  # compressed by zlib
    Index("ix_logs_job", "job_id", "number"),
    sqlite_autoincrement=True,
)

workers = Table(
    "workers",
    metadata,
    Column("id", String(200), primary_key=True),
    Column("only_job_id", String(32)),  # set for the workers of `tailrace run`
    Column("due_at", Double, nullable=False),  # when it is presumed dead
    Column("models", Text),  # the models that it accepts, as /a/b/; null for all
)

# The browsers that are signed in. A back-up leaves them out.
sessions = Table(
    "sessions",
    metadata,
    Column("digest", String(64), primary_key=True),  # of the cookie
    Column("token_digest", String(64), nullable=False),
    Column("ends_at", Double, nullable=False),
)

# A revoked token keeps its row, so that revoking the last one does not open the service to all.
tokens = Table(
    "tokens",
    metadata,
    Column("id", String(16), primary_key=True),
    Column("owner", String(64), nullable=False),
    Column("admin", Boolean, nullable=False),
    Column("digest", String(64), nullable=False),
    Column("created_at", Double, nullable=False),
    Column("revoked_at", Double),
)
