"""The stages of a search. Each takes a problem, a start and an allowance, and returns a result."""
