"""Long-run averages by simulation, and their intervals."""
