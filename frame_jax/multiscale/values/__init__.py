"""A sample's values: each channel's kind, the colours, and the last steps of a sample."""
