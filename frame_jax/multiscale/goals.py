"""Gathers the statistics of one or more models, in the form that the descent and the loss take."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from frame_jax._base import InputError, compiled, is_traced
from frame_jax.filters.kernels import numpy_for
from frame_jax.multiscale.geometry import slices
from frame_jax.multiscale.model import MOST_OCTAVES, WINDOW, LongRange, Model, Octave
from frame_jax.multiscale.statistics import ridges, waves
from frame_jax.multiscale.statistics.covariance import Covariance
from frame_jax.multiscale.statistics.filters import Filters
from frame_jax.multiscale.statistics.lines import Lines, are_stripes
from frame_jax.multiscale.statistics.observing import form_of
from frame_jax.multiscale.statistics.protocol import Structure
from frame_jax.multiscale.statistics.textons import Textons

# Each makes a `Statistic` from an octave, its number, and the freedom that a lattice leaves.
Kinds = tuple[Callable[..., Any], ...]
BUILT_IN: Kinds = Textons.of, Filters.of, Covariance.of
# An octave that a model lacks is its coarsest again, with this much of the contrast.
_FADING = 0.3


class Goal(NamedTuple):
    """What an image is moved toward. The first three are stacked by texture and by octave.

    Attributes:
        statistics: The built-in `Statistic`s, and then a user's.
        weights: A factor on each, which is 0 for a texture that lacks it.
        contrasts: The contrast that the image should have, relative to the exemplar's.
        deviations: That of the image at each octave.
        anchors: The fraction of the change in each window's mean that is left out, if there are
            `structures`.
        structures: The statistics of the whole picture that some texture has.
    """

    statistics: tuple
    weights: Float[Array, "textures octaves statistics"]
    contrasts: Float[Array, "textures octaves"]
    deviations: Float[Array, " octaves"]
    anchors: Float[Array, "textures octaves"]
    structures: tuple[Structure, ...] = ()

    def at(self, texture: Array | int, octave: Array | int) -> tuple:
        """The statistics, the weights and the contrast of one texture at one octave."""
        return jax.tree.map(lambda x: x[texture, octave], self[:3])


def statistics_of(
    octave: Octave, number: Any, freedom: Any = 1.0, kinds: Kinds = BUILT_IN
) -> tuple:
    """The built-in statistics of an octave with that number, and then a user's."""
    plain = dataclasses.replace(octave, statistics=None)
    return (*(kind(plain, number, freedom) for kind in kinds), *(octave.statistics or ()))


def goal_of(models: Sequence[Model], axes: int = 2, kinds: Kinds = BUILT_IN) -> Goal:
    """The windows' statistics of the pictures of some models, or of the planes of one's volume."""
    textures = [each.octaves for each in models]
    textures = alike(textures) if len(models) > 1 else textures
    textures += [] if axes == 2 else models[0].planes or textures * 2
    settled = [_settled(each.long_range if axes == 2 else None) for each in models]
    beyond = [np.maximum(np.arange(MOST_OCTAVES) + 1 - len(x), 0) for x in textures]
    fading = (_FADING ** np.array(beyond)).astype(np.float32)
    has_own = np.array([bool(each[0].statistics) for each in textures], np.float32)
    # Padding to a fixed length lets every model share the programs.
    padded = [(*x, *[x[-1]] * (MOST_OCTAVES - len(x))) for x in _with_own_statistics(textures)]
    xp = numpy_for(padded)
    octaves = jax.tree.map(lambda *arrays: xp.stack(arrays), *itertools.chain(*padded))
    return _goal(octaves, settled, fading, has_own, kinds, axes)


def structures_of(models: Sequence[Model], seed: ArrayLike, shape: Sequence[int]) -> tuple:
    """The lattices and lines for a picture of that shape. What no model has is not traced."""
    given = [each.long_range for each in models]
    names = tuple(
        name
        for name in ("amplitudes", "lines", "ridges")
        if (arrays := [x for each in given if (x := getattr(each, name, None)) is not None])
        and (is_traced(arrays) or any(np.asarray(each).any() for each in arrays))
    )
    return _structures(given, seed, np.array(shape, np.int32), names) if names else ()


def _settled(structure: LongRange | None) -> tuple:
    """Each octave's share of variance that a lattice explains, and its fractions of lines."""
    if structure is None:
        return np.zeros(MOST_OCTAVES, np.float32), np.zeros((MOST_OCTAVES, 2), np.float32)
    return structure.explained, structure.lines


def _with_own_statistics(textures: list[tuple[Octave, ...]]) -> list[tuple[Octave, ...]]:
    """A texture without statistics of a user's own gets another's, which then have no weight."""
    given = [each[0].statistics for each in textures if each[0].statistics]
    if any(form_of(each) != form_of(given[0]) for each in given):
        raise InputError("the models have different statistics; fit each with the same, or none.")
    borrowed = given[0] if given else None
    return [
        tuple(dataclasses.replace(x, statistics=x.statistics or borrowed) for x in each)
        for each in textures
    ]


@compiled()
def alike(textures: list[tuple[Octave, ...]]) -> list[tuple[Octave, ...]]:
    """The same textures, whose octaves have as many components, textons and filters as any has."""
    firsts = [each[0] for each in textures]
    most = [max(len(getattr(x, name)) for x in firsts) for name in ("mean", "textons", "filters")]
    return [tuple(_padded(octave, *most) for octave in each) for each in textures]


def _padded(octave: Octave, size: int, textons: int, filters: int) -> Octave:
    """Further components are 0, further textons are unused, and further filters are repeats."""
    components = np.arange(size) % (size // WINDOW**2)
    is_own = components < len(octave.mean) // WINDOW**2
    repeats, spare = np.arange(filters) % len(octave.filters), textons - len(octave.textons)

    def widened(rows: Array) -> Array:
        return jnp.zeros((len(rows), size), jnp.float32).at[:, np.flatnonzero(is_own)].set(rows)

    return Octave(
        mean=widened(octave.mean[None])[0],
        basis=jnp.vstack([widened(octave.basis.T), np.eye(size, dtype=np.float32)[~is_own]]).T,
        variances=jnp.pad(octave.variances, (0, size - len(octave.variances))),
        textons=jnp.pad(widened(octave.textons), [(0, spare), (0, 0)]),
        shares=jnp.pad(octave.shares, (0, spare)),
        spreads=jnp.pad(octave.spreads, (0, spare), "edge"),
        filters=widened(octave.filters[repeats]),
        quantiles=octave.quantiles[repeats],
        statistics=octave.statistics,
    )


@compiled("kinds", "axes", small_kernels=True, is_chaotic=True)
def _goal(
    octaves: Octave, settled: list, contrasts: Array, has_own: Array, kinds: Kinds, axes: int
) -> Goal:
    shape = contrasts.shape
    numbers = np.tile(np.arange(MOST_OCTAVES, dtype=np.int32), len(contrasts))
    # A few stripes cannot have the exemplar's histograms, and would bend to find them.
    explained = jnp.stack([jnp.maximum(share, are_stripes(lines)) for share, lines in settled])
    freedom = jnp.broadcast_to(waves.freedom(explained), shape).ravel()

    def by_texture(tree: Any) -> Any:
        return jax.tree.map(lambda x: x.reshape(*shape, *x.shape[1:]), tree)

    of_each = jax.vmap(functools.partial(statistics_of, kinds=kinds))
    statistics = by_texture(of_each(octaves, numbers, freedom))
    is_built_in = np.arange(len(statistics))[None, None] < len(kinds)
    weights = jnp.where(is_built_in, jnp.ones((*shape, 1), jnp.float32), has_own[:, None, None])
    if axes > 2:
        contrasts = slices.contrasts(by_texture(octaves))
    variances = octaves.variances.mean(axis=1).reshape(shape) * jnp.square(contrasts)
    anchors = jnp.broadcast_to(waves.anchors(explained), shape)
    return Goal(statistics, weights, contrasts, jnp.sqrt(variances.mean(axis=0)), anchors)


@compiled("names", small_kernels=True, is_chaotic=True)
def _structures(given: list, seed: Array, shape: Array, names: tuple[str, ...]) -> tuple:
    def stacked(name: str) -> Any:
        """An array of every texture, with zeros for one that lacks it."""
        arrays = [getattr(each, name, None) for each in given]
        some = next((each for each in arrays if each is not None), None)
        return None if some is None else jnp.stack([0 * some if x is None else x for x in arrays])

    fields = (field.name for field in dataclasses.fields(LongRange) if field.name != "ridges")
    exemplars = LongRange(*map(stacked, fields))
    makers = {
        "amplitudes": lambda: waves.Waves.of(exemplars, seed, shape),
        "lines": lambda: Lines(exemplars.lines),
        "ridges": lambda: ridges.Ridges(ridges.bank(), stacked("ridges")),
    }
    return tuple(makers[name]() for name in names)
