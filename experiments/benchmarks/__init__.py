"""Speed, memory and quality, each measured beside a baseline."""

from frame_jax.cli import cache

# Each module here is a program, and some compile hundreds of models.
cache.spare_memory_maps()
