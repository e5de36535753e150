"""Entry points for a checkout. They are not installed."""
