"""The normalising constant of continuous FRAME, and the probability that it gives a photograph."""
