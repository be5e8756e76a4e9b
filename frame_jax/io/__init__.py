"""Reading and writing pictures, models and checkpoints."""
