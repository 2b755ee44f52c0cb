"""A design problem: the model, its decisions, load cases, limits and costs, put together."""
