"""A field's normalising constant, and the probability that it gives to a photograph."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from frame_jax._base import InputError, compiled, is_traced, pytree, static
from frame_jax._signal.colour import Palette, nearest_level
from frame_jax._signal.images import Boundary, Image, Mask, Shape
from frame_jax.field import regions, sampling
from frame_jax.field.conversion import best_sampler, layout_of, to_maxent
from frame_jax.field.energy import energy_map
from frame_jax.field.features.cliques import Clique
from frame_jax.field.features.responses import Levels
from frame_jax.field.gibbs import algorithm, running
from frame_jax.field.gibbs.layout import Layout
from frame_jax.field.model import Model, filter_feature, margins
from frame_jax.field.padding import unlabelled, widen, with_cliques
from frame_jax.maxent import annealing, quantisation

# The most images that are enumerated and their most pixels in all; the most colours to count.
_MOST_IMAGES, _MOST_ENUMERATED_PIXELS, _MOST_COLOURS = 2**16, 2**22, 2**24
# The most constant images from which chains start.
_CONSTANTS = 8
# The time that annealing in one direction may take, by default.
_NANOSECONDS = 5e9


def log_partition(
    key: PRNGKeyArray, model: Model, shape: Shape, *, chains: int | None, steps: int | None
) -> annealing.Estimate:
    """`fj.log_partition` of a field. A fitted one's default sample shows where its texture lies."""
    running.check(model, shape)
    (key, sample_key), free = jax.random.split(key), np.ones(shape, bool)
    image = jax.random.randint(sample_key, shape, 0, model.levels, jnp.int32)
    if not _is_exact(model, free) and (is_traced(model) or np.any(model.observed)):
        options = sampling.SampleOptions()
        image = sampling.sample(sample_key, _numbered(model), shape, None, options, ())[..., 0]
    return _log_sum(key, model, image.astype(jnp.int32), free, "wrap", chains, steps)


def bits_per_pixel(
    key: PRNGKeyArray,
    model: Model,
    image: Image,
    *,
    levels: quantisation.Levels | None,
    is_given: bool,
    chains: int | None,
    steps: int | None,
) -> tuple[Array, Array]:
    """`fj.bits_per_pixel` of a field.

    The picture `x` is the middle of a field with free edges. Its frame `f` is half as wide as the
    largest feature, so a feature counts wherever its centre lies in the picture, and

        p(x) = (sum over f of exp(-U(x, f))) / (sum over all images of exp(-U)).

    The probability of a level is shared equally among the stored colours that are nearest to it.
    Unless the caller or the picture's type gave the `levels`, a picture in the palette's colours
    needs none, so they may be None where they are unknown.
    """
    running.check(model, image.shape)
    numbers, within = _quantised(model.palette, image, levels, is_given)
    frame = [(reach // 2,) * 2 for reach in margins(model)]
    whole = jnp.pad(numbers, frame, "symmetric")
    in_frame = np.pad(np.zeros(numbers.shape, bool), frame, constant_values=True)
    given, total = (
        _log_sum(own, model, whole, free, "valid", chains, steps)
        for own, free in zip(jax.random.split(key), (in_frame, in_frame | True), strict=True)
    )
    low, high = annealing.code_length(given, total, numbers.size)
    return low + within, high + within


def _quantised(
    palette: Palette, image: Image, levels: quantisation.Levels | None, is_given: bool
) -> tuple[Levels, Array]:
    """The field's level of each pixel, and the bits for each pixel that say its stored colour."""
    palette, nearest = jnp.asarray(palette), nearest_level(image, palette)
    is_exact = (jnp.abs(palette[nearest] - image) <= 1e-6 * jnp.ptp(palette)).all() & (not is_given)
    if (levels is None and is_traced(is_exact)) or (not is_traced(is_exact) and is_exact):
        return nearest, jnp.where(is_exact, 0, np.nan)
    levels = quantisation.require(levels)
    if len(levels) ** palette.shape[1] > _MOST_COLOURS:
        most = int(_MOST_COLOURS ** (1 / palette.shape[1]) + 0.5e-6)
        raise InputError(f"the image has too many colours to count; give levels={most} or fewer.")
    counts = _colour_counts(palette, levels)
    if is_given and not is_traced(counts) and (counts > 0).sum() < len(np.unique(palette, axis=0)):
        raise InputError(
            "the levels are coarser than the field's, so it would waste probability on some of its "
            "own; give more levels, or its palette."
        )
    numbers = nearest_level(levels[quantisation.level_numbers(image, levels)], palette)
    within = jnp.log2(counts[numbers].astype(jnp.float32)).mean()
    return jnp.where(is_exact, nearest, numbers), jnp.where(is_exact, 0, within)


@compiled()
def _colour_counts(palette: Palette, levels: quantisation.Levels) -> Array:
    """The number of stored colours that are nearest to each colour of the palette."""
    sides = (len(levels),) * palette.shape[1]

    def count(row: Array) -> Array:
        digits = jnp.unravel_index(row * len(levels) + jnp.arange(len(levels)), sides)
        colours = levels[jnp.stack(digits, axis=1)]
        return jnp.bincount(nearest_level(colours[None], palette)[0], length=len(palette))

    return jax.lax.map(count, jnp.arange(math.prod(sides[1:]))).sum(axis=0)


def _is_exact(model: Model, free: np.ndarray) -> bool:
    """Whether the pixels are independent, or the free ones have few enough images to enumerate."""
    most = np.clip(_MOST_ENUMERATED_PIXELS // free.size, 1, _MOST_IMAGES)
    return margins(model) == (0, 0) or free.sum() * math.log2(model.levels) <= math.log2(most)


def _numbered(model: Model) -> Model:
    """The field on its level numbers. Equal colours of a palette would hide a pixel's level."""
    numbers = np.arange(model.levels, dtype=np.float32)[:, None]
    return dataclasses.replace(unlabelled(model), palette=jnp.asarray(numbers))


def _energies(numbered: Model, levels: Levels, boundary: Boundary) -> Array:
    return energy_map(numbered, levels[..., None].astype(jnp.float32), boundary)


def _log_sum(
    key: PRNGKeyArray,
    model: Model,
    image: Levels,
    free: np.ndarray,
    boundary: Boundary,
    chains: int | None,
    steps: int | None,
) -> annealing.Estimate:
    """The logarithm of the sum of `exp(-energy)` over all levels of the image's `free` pixels."""
    model = jax.lax.stop_gradient(_numbered(model))
    if margins(model) == (0, 0):
        each = -_energies(model, jnp.arange(model.levels)[None], boundary)[0]
        return annealing.exact(jnp.where(free, jax.nn.logsumexp(each), each[image]).sum())
    if _is_exact(model, free):
        return annealing.exact(_enumerated(model, image, np.nonzero(free), boundary))
    kind, extended = best_sampler(model, image.shape), _with_single_pixels(model)
    layout = layout_of(extended, image.shape, image)
    path = _Path(model, extended, layout, image, free, boundary, kind)
    # The time of a pixel's update, in rough nanoseconds. It depends on no machine.
    fixed, per_tap = (600, 0.04) if kind == "surrogate" else (200, 0.5)
    reads = per_tap * model.features.capacity[0] + 4 * sum(each.order for each in model.cliques)
    # A sweep has a step for each pixel of the filters' window, however small the image is.
    pixels = image.size + 8 * math.prod(model.features.taps.shape[2:])
    moves = _NANOSECONDS / ((fixed + model.levels * reads) * pixels)
    chains, usual = annealing.effort(moves, image.size, chains, steps)
    # A sweep of a frame costs as much as any other, but fewer are needed.
    steps = steps or math.ceil(usual * math.sqrt(free.mean()))
    start_key, key = jax.random.split(key)
    starts = _starts(start_key, model, image)
    found = annealing.bracket(key, path, starts, chains, steps)
    # The constant images that were not tried may hold as much as those that were.
    untried = math.log(max(model.levels / _CONSTANTS, 1)) / 2
    return found._replace(log_z=found.log_z + untried, error=found.error + untried)


@compiled("boundary")
def _enumerated(model: Model, image: Levels, places: tuple, boundary: Boundary) -> Array:
    powers = model.levels ** np.arange(len(places[0]), dtype=np.int32)

    def one(code: Array) -> Array:
        return _energies(model, image.at[places].set(code // powers % model.levels), boundary).sum()

    codes = jnp.arange(model.levels ** len(powers), dtype=jnp.int32)
    return jax.nn.logsumexp(-jax.lax.map(one, codes, batch_size=min(len(codes), 256)))


@compiled()
def _starts(key: PRNGKeyArray, model: Model, image: Levels) -> Array:
    """The image, noise, and the constant images and the pattern of period 2 of least energy."""
    levels = model.levels
    some = np.linspace(0, levels - 1, min(levels, _CONSTANTS)).round().astype(np.int32)
    patterns = some[np.indices((len(some),) * 4).reshape(4, -1).T]
    constants = np.arange(levels, dtype=np.int32)[:, None].repeat(4, axis=1)
    varied = patterns[np.ptp(patterns, axis=1) > 0]
    tiles = jnp.asarray(np.vstack([constants, varied]).reshape(-1, 2, 2))
    energies = jax.lax.map(lambda x: _energies(model, x, "wrap").sum(), tiles)
    best = jnp.append(energies[:levels].argsort()[:_CONSTANTS], levels + energies[levels:].argmin())
    rows, columns = np.indices(image.shape) % 2
    noise = jax.random.choice(key, levels, image.shape, p=model.shares).astype(jnp.int32)
    return jnp.concatenate([image[None], noise[None], tiles[best][:, rows, columns]])


def _with_single_pixels(model: Model) -> Model:
    """The field with a last feature that reads one pixel, whose potential is to be the base's."""
    if model.cliques:
        return with_cliques(model, [Clique(((0, 0),))])
    count, *sides = model.features.taps.shape
    # An impulse keeps the field fit for the samplers of filters, which are the faster.
    wider = widen(model, (count + 1, *sides), [each + 8 for each in model.features.capacity])
    impulse = np.zeros(sides, np.float32)
    impulse[0, sides[1] // 2, sides[2] // 2] = 1
    rows = {"taps": impulse, "sizes": 1, "units": 1 / (model.levels - 1), "ranges": np.arange(2)}
    rows |= {"origins": 0, "shifts": 0}
    parts: dict = {
        x: jnp.asarray(getattr(wider.features, x)).at[-1].set(y) for x, y in rows.items()
    }
    return dataclasses.replace(wider, features=dataclasses.replace(wider.features, **parts))


@pytree
class _Path:
    """An `annealing.Path` from independent pixels, whose levels have a phase's own shares.

    From such a base, a nearly constant phase is reached with no transition on the way.
    """

    model: Model
    extended: Model
    layout: Layout | None
    image: Levels
    free: Mask | np.ndarray
    boundary: Boundary = static()
    kind: Any = static()

    @property
    def size(self) -> Array:
        return self.free.sum()

    def start(self, key: PRNGKeyArray, signal: Levels) -> algorithm.State:
        region = regions.bounded(signal.shape, self.boundary)
        levels = jnp.where(self.free, signal, self.image)
        return algorithm.start(to_maxent(self.extended).features, levels, region)

    def redraw(self, key: PRNGKeyArray, chain: algorithm.State, shares: Array) -> algorithm.State:
        chances = jnp.exp(self._base(shares)[1])
        drawn = jax.random.choice(key, len(shares), self.image.shape, p=chances)
        return self.start(key, drawn.astype(jnp.int32))

    def move(self, key: PRNGKeyArray, chain: Any, shares: Array, beta: Array, tune: Array) -> Any:
        table, log_chances = self._base(shares)
        potentials = (beta * self.extended.potentials).at[-1].set((1 - beta) * table)
        between = dataclasses.replace(self.extended, potentials=potentials)
        field = to_maxent(between, self.layout, self.kind)
        chain = algorithm.run_sweeps(key, field, chain, jnp.asarray(self.free))
        energy = _energies(self.model, chain.levels, self.boundary).sum()
        log_base = log_chances[chain.levels].sum(where=self.free)
        return annealing.Move(chain, energy, log_base, jnp.float32(0))

    def shares(self, chain: algorithm.State) -> Array:
        counts = jnp.bincount(chain.levels.ravel(), self.free.ravel() * 1, length=self.model.levels)
        return ((counts + 0.5) / (counts + 0.5).sum()).astype(jnp.float32)

    def _base(self, shares: Array) -> tuple[Float[Array, " bins"], Float[Array, " levels"]]:
        """The last feature's potential, and the log-probability that it gives to each level."""
        table, bins = -jnp.log(shares), self.extended.potentials.shape[1]
        if self.model.cliques:
            return jnp.pad(table, (0, bins - len(table))), jax.nn.log_softmax(-table)
        table = table[np.linspace(0, len(table) - 1, bins).round().astype(int)]
        tables = jnp.broadcast_to(table, self.extended.potentials.shape)
        cells = filter_feature(self.extended).cell_potentials(tables)
        return table, jax.nn.log_softmax(-cells[-1, : len(shares)])
