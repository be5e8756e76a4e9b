"""Structure that reaches further than any window: lattices, and straight lines."""
