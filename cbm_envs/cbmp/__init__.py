"""Joint condition-based maintenance and production of one wearing unit."""
