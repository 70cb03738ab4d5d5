"""Runs the migrations on the connection that `forecomb_db.store.migrate` hands over."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], version_table_schema="forecomb_store")
context.run_migrations()
