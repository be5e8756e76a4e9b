"""Maximises the likelihood of one octave's windows, by Adam."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jaxtyping import Array, Float

from frame_jax._base import compiled, counter_bits, parallel
from frame_jax._signal.windows import windows_at
from frame_jax.conditional import logistics, network, order
from frame_jax.conditional.examples import Examples
from frame_jax.conditional.model import WIDE, Network, Octave

# The steps between two looks at the held-out windows.
ROUND = 100
_RATE, _WARM_UP = 3e-3, 30
_OPTIMISER = optax.chain(optax.clip_by_global_norm(2), optax.adamw(1, b2=0.99, weight_decay=0.05))
# The weight of the newest round in the average of the weights.
_AVERAGING = 0.75
# The noise on the features, relative to the details' deviation: at the finest octave, and above.
_FINEST_NOISE, _NOISE = 0.05, 0.1
# A few windows get noise of up to this strength. Without that, a fault in a sample of a noiseless
# drawing is unlike anything that was learnt, and spreads as coloured speckle.
_RARE_NOISE = 1.5
# The entries of the tables of phases and of noise.
_TABLE = order.CELL**2


class Lesson(NamedTuple):
    """All that stays fixed while an octave is learnt.

    Attributes:
        octave: Its scales.
        highest: As in `Levels`.
        count: The number of pixels in a child.
        is_top: Whether the octave is the coarsest.
        phases: Windows of phases, as they occur in a sample.
        noise: Windows of noise to add to the features.
    """

    octave: Octave
    highest: Array
    count: Any
    is_top: Any
    phases: Float[Array, "table places"]
    noise: network.Features


class State(NamedTuple):
    """The weights, their optimiser, their running average, and the average that is kept."""

    weights: Network
    optimiser: Any
    average: Network
    kept: Network


def start(weights: Network) -> State:
    """The state before the first step."""
    return State(weights, _OPTIMISER.init(weights), weights, weights)  # type: ignore[arg-type]


def lesson(
    rng: np.random.Generator, octave: Octave, highest: Array, number: int, octaves: int
) -> Lesson:
    """The lesson of the octave with that number, whose features get some noise.

    The noise teaches the network to mend the small faults of its own samples, which would grow.
    Its strength varies from window to window, so that clean ones are still predicted sharply.
    """
    lag, channels, shape = order.lag_of(number, octaves), len(highest), (order.CELL,) * 2
    y, x = np.indices(shape).reshape(2, -1)
    phases = windows_at(jnp.float32(order.on_torus(shape, lag)), y, x, (WIDE, WIDE))
    scales = np.ones((channels, 4))
    scales[:, 0] = 0.5 / np.asarray(octave.spreads)
    ranks = rng.random((_TABLE, 1, 1))
    strengths = 3 * (_NOISE if number else _FINEST_NOISE) * ranks**2 + _RARE_NOISE * ranks**24
    shapes = (WIDE**2, np.append(scales[0], 0)), (network.NEAR**2, scales[1:].ravel())
    tables: Any = (
        np.float32(strengths * x * rng.normal(size=(_TABLE, n, len(x)))) for n, x in shapes
    )
    figures = np.float32(4**number), np.bool_(number == octaves - 1)
    return jax.device_put(Lesson(octave, highest, *figures, phases, network.Features(*tables)))


def rates(done: int, steps: int) -> np.ndarray:
    """The learning rates of the round that follows `done` steps. They fall to 0 at `steps`."""
    numbers = done + np.arange(ROUND)
    shape = np.minimum((numbers + 1) / _WARM_UP, 1.5 * (1 - numbers / steps))
    return (_RATE * shape.clip(0, 1)).astype(np.float32)


def surprise(weights: Network, lesson: Lesson, examples: Examples, phases: Array) -> Array:
    """`-log p` of the middle block of each example, whose blocks have those phases."""
    (wide, near), children = examples.windows, examples.children.transpose(1, 2, 0)
    wide = jnp.where(np.arange(5)[None, None] < 4, wide, phases[..., None])
    mixture = network.predict(weights, network.Features(wide, near), lesson.is_top)
    counts = jnp.full((4, 1), lesson.count)
    means = jnp.where(lesson.is_top, lesson.octave.mean[:, None], children.mean(axis=0))
    ends = logistics.extremes(children * lesson.count, counts, lesson.highest, lesson.is_top)
    given = children - means[None], 1 / counts[:, None], lesson.highest > 0, ends
    return -logistics.log_prob(mixture, lesson.octave.whitening, *given)


@compiled("batch", "devices")
def learn(
    seed: Array,
    state: State,
    lesson: Lesson,
    training: Examples,
    held_out: Examples,
    rates: Array,
    batch: int,
    devices: parallel.DeviceTuple,
) -> tuple[State, Array]:
    """A step for each rate, of which the `devices` share each batch.

    Returns:
        The new state, and the mean surprise of the batches and of the held-out examples.
    """
    share = -(-batch // max(len(devices), 1))

    def run(seed: Array, state: State, lesson: Lesson, training: Examples, rates: Array) -> tuple:
        own = jnp.arange(share) + (parallel.place() * share if devices else 0)

        def loss(weights: Network, number: Array) -> Array:
            bits = counter_bits(seed, 3 * number + jnp.arange(3)[:, None], own[None])
            chosen = jax.tree.map(lambda x: x[bits[0] % len(x)], training)
            noise = jax.tree.map(lambda x: x[bits[1] % _TABLE], lesson.noise)
            windows = jax.tree.map(jnp.add, chosen.windows, noise)
            noisy, phases = chosen._replace(windows=windows), lesson.phases[bits[2] % _TABLE]
            return jnp.where(own < batch, surprise(weights, lesson, noisy, phases), 0).sum() / batch

        def step(state: State, number: Array) -> tuple[State, Array]:
            found = jax.value_and_grad(loss)(state.weights, number)
            value, gradient = parallel.total(found) if devices else found
            moves, optimiser = _OPTIMISER.update(gradient, state.optimiser, state.weights)  # type: ignore[arg-type]
            weights = jax.tree.map(lambda x, move: x + rates[number] * move, state.weights, moves)
            return state._replace(weights=weights, optimiser=optimiser), value

        return lax.scan(step, state, jnp.arange(len(rates)))

    shared = parallel.on_each(run, devices) if devices else run
    state, losses = shared(seed, state, lesson, training, rates)
    average: Any = optax.incremental_update(state.weights, state.average, _AVERAGING)  # type: ignore[arg-type]
    phases = jnp.resize(lesson.phases, (len(held_out.children), WIDE**2))
    checked = surprise(average, lesson, held_out, phases).mean()
    return state._replace(average=average), jnp.stack([losses.mean(), checked])
