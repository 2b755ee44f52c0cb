"""What a design costs. Each cost term has a module here, and `total` adds them up."""
