"""What to do with a machine now, in its owner's terms."""
