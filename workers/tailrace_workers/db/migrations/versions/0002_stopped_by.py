"""A job remembers what stopped it, while a worker makes its result."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("stopped_by", sa.String(16)))
