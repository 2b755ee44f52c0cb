"""The search among designs in which each decision takes one whole option, with no split pipes."""
