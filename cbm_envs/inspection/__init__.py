"""A delay-time model with imperfect inspections and a reliability limit."""
