"""The search methods, a module each, and the driver that runs them."""
