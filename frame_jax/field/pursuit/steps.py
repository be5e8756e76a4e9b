"""A stage of a FRAME fit as the learning loop runs it, and the rules that end and average it."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from frame_jax._base import compiled, pytree
from frame_jax.field.learning import stepping
from frame_jax.field.learning.options import Options
from frame_jax.maxent import loop


@pytree
class Limits:
    """When a stage ends, and which of its potentials are averaged.

    Attributes:
        steps: The most steps.
        converged_steps: It ends sooner, after this many with the histograms within their noise.
        average_after: The steps, and the converged steps, after which the mean begins.
        is_final: Whether the tail ridge and the probes count. Pursuit would pick filters for the
            error that they leave. They are still in its program, which then serves both stages.
    """

    steps: int
    converged_steps: int
    average_after: tuple[int, int]
    is_final: bool = True

    def is_over(self, run: loop.Run) -> Array:
        """Whether the stage has ended."""
        return (
            run.notes.last.done
            | (run.count >= self.steps)
            | (run.notes.converged_steps >= self.converged_steps)
        )

    def weight(self, run: loop.Run) -> Array:
        """The weight of the latest potentials in the mean."""
        steps, converged = self.average_after
        return 1 / jnp.maximum(
            jnp.maximum(run.count - steps, run.notes.converged_steps - converged), 1
        )


@compiled("options", "devices", small_kernels=True)
def run_steps(
    key: PRNGKeyArray, until: int, run: loop.Run, limits: Limits, options: Options, devices: tuple
) -> loop.Run:
    """The stage after its step `until`, or at its end."""

    def stop(run: loop.Run) -> Array:
        return limits.is_over(run) | (run.count >= until)

    options = dataclasses.replace(
        options, tail_ridge=limits.is_final * jnp.float32(options.tail_ridge)
    )
    rules: dict = {"stop": stop, "average": limits.weight, "probing": limits.is_final}
    return stepping.learn(key, run, options, devices=devices, **rules)
