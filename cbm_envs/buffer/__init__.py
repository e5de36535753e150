"""Preventive maintenance of a machine that feeds a buffer."""
