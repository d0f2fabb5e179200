"""Alembic's scripts. A migration that has been released is never edited."""
