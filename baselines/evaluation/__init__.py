"""What a policy is worth: scores, simulations and recorded data sets."""
