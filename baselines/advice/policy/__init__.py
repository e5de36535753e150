"""The policy behind the advice: its rules, what each promises, and the choice of the cheapest."""
