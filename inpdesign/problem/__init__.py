"""Spec, catalogue, units, limits and cases: turned into decisions, with designs evaluated."""
