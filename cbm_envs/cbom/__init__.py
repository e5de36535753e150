"""Operation and maintenance of a line of machines, batch by batch."""
