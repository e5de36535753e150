"""From a table of readings to a wear model."""
