"""Tokens and owners; turns among owners; and which worker has which model."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "tokens",
        sa.Column("id", sa.String(16), primary_key=True),
        sa.Column("owner", sa.String(64), nullable=False),
        sa.Column("admin", sa.Boolean, nullable=False),
        sa.Column("digest", sa.String(64), nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("revoked_at", sa.Double),
    )
    op.add_column("jobs", sa.Column("owner", sa.String(64)))
    op.create_index("ix_jobs_owner", "jobs", ["owner", "number"])
    op.add_column("workers", sa.Column("models", sa.Text))
    op.add_column("units", sa.Column("model", sa.Text))
    op.add_column("units", sa.Column("lane", sa.String(80), nullable=False, server_default=""))
    op.add_column("units", sa.Column("turn", sa.BigInteger, nullable=False, server_default="0"))
    op.execute(
        "UPDATE units SET model = "
        "(SELECT model FROM jobs WHERE jobs.id = units.job_id AND jobs.kind <> 'series')"
    )
    op.drop_index("ix_units_status", "units")
    op.create_index("ix_units_turn", "units", ["status", "turn", "number"])
    op.create_index("ix_units_lane", "units", ["status", "lane", "turn"])
