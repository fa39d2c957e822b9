"""The method that samples each job and its version, in place of one version for all methods."""

import json
import secrets

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def _add_sessions_and_shared_controls() -> None:
    op.add_column(
        "jobs", sa.Column("shared", sa.Boolean, nullable=False, server_default=sa.false())
    )
    op.create_table(
        "sessions",
        sa.Column("digest", sa.String(64)),
        sa.Column("token_digest", sa.String(64), nullable=False),
        sa.Column("ends_at", sa.Double, nullable=False),
        sa.PrimaryKeyConstraint("digest", name="pk_sessions"),
    )


def _add_failures() -> None:
    op.create_table(
        "failures",
        sa.Column("job_id", sa.String(32)),
        sa.Column("repeat", sa.BigInteger, autoincrement=False),
        sa.Column("id", sa.String(32)),
        sa.PrimaryKeyConstraint("job_id", "repeat", "id", name="pk_failures"),
        sa.ForeignKeyConstraint(
            ["job_id"], ["jobs.id"], name="fk_failures_job_id", ondelete="CASCADE"
        ),
    )


def _add_earlier_results() -> None:
    op.add_column("jobs", sa.Column("earlier_result", sa.Text))
    op.add_column("jobs", sa.Column("earlier_state", sa.Text))


def _add_an_identity() -> None:
    key = sa.PrimaryKeyConstraint("id", name="pk_identity")
    table = op.create_table("identity", sa.Column("id", sa.String(32)), key)
    op.bulk_insert(table, [{"id": secrets.token_hex(16)}])


def _add_fingerprints() -> None:
    op.add_column("jobs", sa.Column("model_fingerprint", sa.String(16)))
    op.add_column("jobs", sa.Column("provenance", sa.Text))


def upgrade() -> None:
    _add_sessions_and_shared_controls()
    _add_failures()
    op.alter_column("jobs", "numerics", new_column_name="method_version")
    op.add_column("jobs", sa.Column("method", sa.String(64)))
    _add_earlier_results()
    _add_an_identity()
    _add_fingerprints()
    connection = op.get_bind()
    connection.execute(sa.text("UPDATE jobs SET method_version = 0 WHERE kind != 'probability'"))
    numbers = connection.scalars(sa.text("SELECT number FROM jobs WHERE kind = 'probability'"))
    read = sa.text("SELECT spec, pool, method_version FROM jobs WHERE number = :number")
    write = sa.text(
        "UPDATE jobs SET method = :name, method_version = :version WHERE number = :number"
    )
    for number in numbers.all():
        spec, pool, numerics = connection.execute(read, {"number": number}).one()
        method = json.loads(json.loads(pool).get("choice") or spec)["method"]
        # The released numerics, 4 to 6, differed only in their estimators. But `ergodic` had
        # another sampler for a final value, which took no `separation`.
        same = numerics >= 4 and not (method["name"] == "ergodic" and "separation" not in method)
        # The methods that count windows did not pool the episodes of a maximum with a horizon.
        event = json.loads(spec)["event"]
        if method["name"] == "ergodic" and event["kind"] == "maximum":
            same = same and "horizon" not in event
        connection.execute(write, {"name": method["name"], "version": int(same), "number": number})
