"""Copies a user's wrappers and runs them, without changing the originals."""
