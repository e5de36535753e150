"""Plays other people's policies in other people's environments, without changing either."""
