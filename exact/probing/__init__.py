"""Finds out what kind of policy this is, and whether it has a memory."""
