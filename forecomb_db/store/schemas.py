"""The store's two schemas. They stand apart from `tables`, which imports SQLAlchemy."""

SCHEMA = "forecomb_store"
VIEW_SCHEMA = "forecomb"
