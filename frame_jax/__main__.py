"""`python -m frame_jax` is the `frame-jax` command."""

from frame_jax.cli.main import run

run()
