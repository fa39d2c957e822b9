"""Segments of costly models: as units of work, and as records once they are run."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("units", sa.Column("segment", sa.Text))
    op.add_column("units", sa.Column("fraction", sa.Double))
    op.add_column("units", sa.Column("margin", sa.Double))
    op.create_table(
        "segments",
        sa.Column("number", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        sa.Column(
            "job_id", sa.String(32), sa.ForeignKey("jobs.id", ondelete="CASCADE"), nullable=False
        ),
        sa.Column("repeat", sa.BigInteger, nullable=False),
        sa.Column("id", sa.String(32), nullable=False),
        sa.Column("steps", sa.BigInteger, nullable=False),
        sa.Column("rows", sa.LargeBinary, nullable=False),
        sa.Column("checkpoint", sa.String(32)),
        sa.Column("checksum", sa.String(64), nullable=False),
        sa.Column("size", sa.BigInteger, nullable=False),
        sa.Index("ix_segments_id", "job_id", "id", unique=True),
        sa.Index("ix_segments_repeat", "job_id", "repeat", "number"),
        sa.Index("ix_segments_checkpoint", "job_id", "checkpoint"),
        sqlite_autoincrement=True,
    )
