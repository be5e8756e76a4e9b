"""Maximum-entropy texture models in JAX."""
