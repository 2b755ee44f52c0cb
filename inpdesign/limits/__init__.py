"""What a design must keep to. Each limit has a module here, and `registry` finds them all."""
