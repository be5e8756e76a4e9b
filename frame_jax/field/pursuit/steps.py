"""Several steps of a stage as one loop on the device, and the rule that ends the stage."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from frame_jax._base import compiled, pytree
from frame_jax.field.learning import stepping
from frame_jax.field.learning.options import Options

MOST_AT_ONCE = 64


@pytree
class Limits:
    """When a stage ends, and which of its potentials are averaged.

    Attributes:
        steps: The most steps.
        calm: It ends sooner, after this many steps with the histograms within their noise.
        average_after: The steps, and the calm steps, after which the mean begins.
    """

    steps: ArrayLike
    calm: ArrayLike
    average_after: tuple[ArrayLike, ArrayLike]


@pytree
class Run:
    """A stage between two steps.

    Attributes:
        learner: See `stepping.State`. Its `count` is the steps of this stage.
        mean: The mean potentials so far, or the present ones.
        calm: See `stepping.calmer`.
        is_over: Whether the stage has ended.
        histograms: The chains' at the last step.
    """

    learner: stepping.State
    mean: Float[Array, "filters bins"]
    calm: Int[Array, ""]
    is_over: Bool[Array, ""]
    histograms: Float[Array, "filters bins"]


@compiled("options", "devices", small_kernels=True)
def run_steps(
    key: PRNGKeyArray,
    first: int,
    most: int,
    run: Run,
    limits: Limits,
    options: Options,
    devices: tuple,
) -> tuple[Run, Float[Array, "steps filters"]]:
    """At most `most` steps, from the fit's step number `first` on, and their distances."""

    def one(carry: tuple[Array, Run, Array]) -> tuple[Array, Run, Array]:
        done, run, log = carry
        own = jax.random.fold_in(key, first + done)
        state, info = stepping.step(own, run.learner, options=options, devices=devices or None)
        calm = stepping.calmer(run.calm, state, info)
        terms = jnp.maximum(state.count - limits.average_after[0], calm - limits.average_after[1])
        potentials = state.model.potentials
        mean = jnp.where(terms > 1, run.mean + (potentials - run.mean) / terms, potentials)
        is_over = info.done | (state.count >= limits.steps) | (calm >= limits.calm)
        return (
            done + 1,
            Run(state, mean, calm, is_over, info.histograms),
            log.at[done].set(info.distances),
        )

    start = jnp.int32(0), run, jnp.zeros((MOST_AT_ONCE, len(run.mean)), jnp.float32)
    return jax.lax.while_loop(lambda x: (x[0] < most) & ~x[1].is_over, one, start)[1:]
