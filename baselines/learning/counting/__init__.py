"""A learner that counts transitions between bins of observations, and plans on the counts. It needs no torch."""
