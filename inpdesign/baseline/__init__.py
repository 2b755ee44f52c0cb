"""What today's network sets as a standard for a design, and what looks wrong in the input."""
