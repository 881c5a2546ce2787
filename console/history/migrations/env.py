"""Alembic runs this file, with the connection that History.open has locked."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], version_table="earmark_version")
context.run_migrations()
