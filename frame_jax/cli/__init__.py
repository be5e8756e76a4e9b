"""The `frame-jax` command."""
