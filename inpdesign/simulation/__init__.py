"""The one way to solve a design in a load case and measure it."""
