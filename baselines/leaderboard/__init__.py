"""Sweeps of training runs, their records, and the report."""
