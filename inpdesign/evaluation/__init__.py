"""Solving designs and measuring them against the limits."""
