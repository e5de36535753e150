"""Trained agents as plain data: saved, loaded, and shipped with the package."""
