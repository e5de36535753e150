"""From wear readings to a CBMP model."""
