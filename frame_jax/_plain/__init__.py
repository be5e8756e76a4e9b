"""What needs no JAX, so that a command can read its line at once: errors, and the registry."""
