"""The linear model of a network of pipes, made around a solution from EPANET."""
