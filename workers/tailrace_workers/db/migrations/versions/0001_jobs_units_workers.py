"""The first tables."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    serial = sa.BigInteger().with_variant(sa.Integer, "sqlite")
    op.create_table(
        "jobs",
        sa.Column("number", serial, primary_key=True),
        sa.Column("id", sa.String(32), nullable=False, unique=True),
        sa.Column("idempotency_key", sa.String(200), unique=True),
        sa.Column("request_digest", sa.String(64), nullable=False),
        sa.Column("name", sa.Text),
        sa.Column("kind", sa.String(32), nullable=False),
        sa.Column("model", sa.Text, nullable=False),
        sa.Column("status", sa.String(16), nullable=False),
        sa.Column("numerics", sa.Integer, nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("started_at", sa.Double),
        sa.Column("finished_at", sa.Double),
        sa.Column("seconds", sa.Double, nullable=False),
        sa.Column("ticked_at", sa.Double, nullable=False),
        sa.Column("pace", sa.Double),
        sa.Column("error", sa.Text),
        sa.Column("progress", sa.Text, nullable=False),
        sa.Column("spec", sa.Text, nullable=False),
        sa.Column("pool", sa.Text, nullable=False),
        sa.Column("result", sa.Text),
        sa.Index("ix_jobs_status", "status", "number"),
    )
    op.create_table(
        "units",
        sa.Column("number", serial, primary_key=True),
        sa.Column(
            "job_id", sa.String(32), sa.ForeignKey("jobs.id", ondelete="CASCADE"), nullable=False
        ),
        sa.Column("first", sa.BigInteger, nullable=False),
        sa.Column("size", sa.Integer, nullable=False),
        sa.Column("status", sa.String(16), nullable=False),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("token", sa.String(32)),
        sa.Column("due_at", sa.Double, nullable=False),
        sa.Column("steps", sa.BigInteger, nullable=False),
        sa.Column("halted", sa.Boolean, nullable=False),
        sa.Column("outcome", sa.LargeBinary),
        sa.Index("ix_units_job", "job_id", "first"),
        sa.Index("ix_units_status", "status", "number"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "workers",
        sa.Column("id", sa.String(200), primary_key=True),
        sa.Column("only_job_id", sa.String(32)),
        sa.Column("due_at", sa.Double, nullable=False),
    )
