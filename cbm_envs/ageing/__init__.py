"""Maintenance of a unit that has its own hidden rate of wear, and whose wear may change with its age."""
