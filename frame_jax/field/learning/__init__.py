"""The learning step of a discrete field, and its updates as optax transformations."""
