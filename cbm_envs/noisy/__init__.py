"""CBMP with a noisy gauge."""
