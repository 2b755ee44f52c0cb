"""The limits that follow from how the input model behaves, and warnings about the input."""
