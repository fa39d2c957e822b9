"""Run by Alembic, on the connection that `tailrace_workers.db.database` has locked."""

from alembic import context

from tailrace_workers.db.schema import metadata

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=metadata,
    render_as_batch=True,
)
context.run_migrations()
