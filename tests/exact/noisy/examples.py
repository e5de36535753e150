"""A unit that is small enough for brute force."""

TINY = {
    "failure_level": 3,
    "level_step": 1,
    "period": 1,
    "rate_steps": 1,
    "reading_std": 1,
    "idle_wear": 1,
    "max_wear": 1.8,
    "wear_std": 0.9,
    "revenue": 4,
}
