"""Measures of a microstructure: how much there is of each phase, its shapes, and how it connects.

They take `labels`, whole numbers from 0 to `phases - 1` with two or three axes and no axis of
channels; `to_labels` makes those from a picture or a volume. Below, `I_p(x)` is 1 where the site
`x` has the phase `p`, and `e_a` is one step along the axis `a`. Every result is a ratio of exact
integer counts, and works under `jit` and `vmap` with all arguments but the labels static. There
the values go unchecked.

A site has no data if the labels are a masked array that masks it, or under `jit` if its label is
out of range. Each mean is over the sites, or the lines, that have data.

The default `boundary` is `"valid"`, which is right for a micrograph and for a sample alike.
`"wrap"` joins opposite faces, and suits only what is periodic.

The definitions are the standard ones. See Torquato, Random Heterogeneous Materials (2002).
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, UInt8

from frame_jax._base import InputError, add_at, check_choice, check_integer, compiled, look_up
from frame_jax._base.backend import is_traced
from frame_jax._signal.encodings import full_scale
from frame_jax._signal.images import BOUNDARIES, Boundary
from frame_jax._signal.pictures import gaps_in, gaps_of

__all__ = ["fractions", "interface_area", "lineal_path", "percolation", "to_labels", "two_point"]

# Labels are held in one byte, whose last value stands for no phase.
MOST_PHASES = _NO_PHASE = 255
_MIXED = -1
Labels = UInt8[Array, "*sides"]


def to_labels(
    image: ArrayLike, values: ArrayLike | None = None
) -> tuple[Labels, Float[Array, "phases channels"]]:
    """Numbers the phases of a picture or a volume, and gives the value of each.

    Args:
        image: `(height, width, channels)` or `(depth, height, width, channels)`. uint8 and uint16
            are scaled to [0, 1], as a sample's values are.
        values: The value of each phase, as `(phases, channels)`, such as an exemplar's from an
            earlier call. Each site gets the number of the nearest. By default they are the image's
            own, in rising order, which cannot be found under `jit`.

    Returns:
        The phase number of each site, without an axis of channels, and the value of each phase. If
        some sites have no data, the numbers are a masked array.

    Raises:
        InputError: If the image has no axis of channels, or over 255 different values.
    """
    given: Any = image
    image = image if is_traced(image) else np.asarray(image)
    assert isinstance(image, jax.Array | np.ndarray)
    if image.ndim not in (3, 4) or not image.size:
        raise InputError(
            f"the image has shape {image.shape}; give (height, width, channels) or "
            "(depth, height, width, channels)."
        )
    gaps: Any = None if is_traced(image) else gaps_of(given) | gaps_in(np.asarray(image))
    if values is None:
        if gaps is None:
            raise InputError("the phases cannot be found under `jit`; give their `values`.")
        own, found = distinct(np.asarray(image), gaps, MOST_PHASES, "segment it first")
        labels, table = jnp.asarray(own), _scaled(found)
    else:
        if (table := _scaled(values)).shape[1:] != image.shape[-1:]:
            raise InputError(f"values has shape {table.shape}; give (phases, {image.shape[-1]}).")
        check_integer("the number of values", len(table), 1, MOST_PHASES)
        labels = _nearest(_scaled(image), table)
    return np.ma.masked_array(labels, gaps) if np.any(gaps) else labels, table  # type: ignore[return-value]


def fractions(labels: ArrayLike, phases: int) -> Float[Array, " phases"]:
    """The fraction of the sites that each phase has: `φ_p = mean_x I_p(x)`.

    Args:
        labels: An array with two or three axes, of whole numbers from 0 to `phases - 1`.
        phases: The number of phases.
    """
    checked = _as_labels(labels, phases)
    return _ratio(_counts(checked, phases), _with_data(checked))


def two_point(
    labels: ArrayLike, phases: int, *, lags: int = 16, boundary: Boundary = "valid"
) -> Float[Array, "phases axes lags+1"]:
    """The probability that both ends of a line lie in a phase, for each axis and length.

    `S2[p, a, r] = mean_x I_p(x) I_p(x + r e_a)`. It falls from `φ_p` at `r = 0` toward `φ_p²`, so
    the autocorrelation is `(S2 - φ²) / (φ - φ²)`. See Yeong and Torquato, Phys. Rev. E 57, 495
    (1998).

    Args:
        labels: An array with two or three axes, of whole numbers from 0 to `phases - 1`.
        phases: The number of phases.
        lags: The largest distance `r`, which must be less than every side.
        boundary: With `"valid"`, the mean is over the lines that lie wholly inside. With `"wrap"`,
            lines continue from the opposite side.
    """
    checked = _as_labels(labels, phases, boundary, lags)
    return _along_lines(checked, phases, lags, boundary, is_whole=False)


def lineal_path(
    labels: ArrayLike, phases: int, *, lags: int = 16, boundary: Boundary = "valid"
) -> Float[Array, "phases axes lags+1"]:
    """The probability that a whole line lies in a phase, for each axis and length.

    `L[p, a, r] = mean_x Π_{k = 0..r} I_p(x + k e_a)`. It falls from `φ_p` at `r = 0` toward 0, and
    the mean chord has `L[0] / (L[0] - L[1])` sites. See Lu and Torquato, Phys. Rev. A 45, 922
    (1992).

    Args:
        labels: An array with two or three axes, of whole numbers from 0 to `phases - 1`.
        phases: The number of phases.
        lags: The largest length `r`, which must be less than every side.
        boundary: With `"valid"`, the mean is over the lines that lie wholly inside. With `"wrap"`,
            lines continue from the opposite side.
    """
    checked = _as_labels(labels, phases, boundary, lags)
    return _along_lines(checked, phases, lags, boundary, is_whole=True)


def interface_area(
    labels: ArrayLike, phases: int, *, boundary: Boundary = "valid"
) -> Float[Array, "phases phases axes"]:
    """The faces between each two phases, per site, for each axis that the faces lie across.

    `A[p, q, a] = mean_x I_p(x) I_q(x + e_a) + I_q(x) I_p(x + e_a)`, and 0 where `p = q`. With
    voxels of sides `h_a`, the area per volume is `Σ_a A[p, q, a] / h_a`; in a picture that is a
    length per area. It is the area of the voxels' staircase. For a smooth and isotropic interface,
    multiply it by 2/3 in a volume and by π/4 in a picture.

    With `boundary="valid"`, the mean is over the pairs of neighbours that lie inside.

    Args:
        labels: An array with two or three axes, of whole numbers from 0 to `phases - 1`.
        phases: The number of phases.
        boundary: `"wrap"` also counts the faces between opposite sides. `"valid"` does not.
    """
    return _interface_area(_as_labels(labels, phases, boundary), phases, boundary)


def percolation(
    labels: ArrayLike, phases: int, *, boundary: Boundary = "valid"
) -> Float[Array, "phases axes"]:
    """The share of each phase that lies in clusters which span each axis.

    `P[p, a] = Σ_x I_p(x) C_a(x) / Σ_x I_p(x)`, where `C_a(x)` is 1 if the cluster of `x` touches
    both ends of the data along `a`. Sites join through their faces, not their edges or corners. An
    absent phase has 0.

    With `boundary="wrap"`, clusters also join round the other axes, as in a solver of transport
    from one face to the opposite one with periodic sides.

    Args:
        labels: An array with two or three axes, of whole numbers from 0 to `phases - 1`.
        phases: The number of phases.
        boundary: `"wrap"` makes the sides periodic, except along the axis that is tested. `"valid"`
            joins no sides.
    """
    return _percolation(_as_labels(labels, phases, boundary), phases, boundary)


def distinct(
    image: np.ndarray, gaps: np.ndarray, most: int, fix: str
) -> tuple[np.ndarray, np.ndarray]:
    """Each site's label, and the `(phases, channels)` values in rising order, in the stored type.

    Raises:
        InputError: If a value is not finite, or there are more than `most`. `fix` ends the message.
    """
    sites = image[~gaps] if gaps.any() else image.reshape(-1, image.shape[-1])
    if not len(sites) or not np.isfinite(sites).all():
        raise InputError(
            "the image has only NaN or no data, or infinite values; fill or crop them."
        )
    # A pass for each phase needs no sorted copy, and gives up early on a grey picture.
    labels = np.full(len(sites), _NO_PHASE, np.uint8)
    values: list[np.ndarray] = []
    while labels[first := labels.argmax()] == _NO_PHASE:
        if len(values) == most:
            raise InputError(f"the image has over {most} values, too many for labels; {fix}.")
        labels[(sites == sites[first]).all(axis=1)] = len(values)
        values.append(sites[first])
    table, ranks = np.unique(values, axis=0, return_inverse=True)
    result = np.full(gaps.shape, _NO_PHASE, np.uint8)
    result[~gaps] = ranks.astype(np.uint8).ravel()[labels]
    return result, table


def _scaled(values: ArrayLike) -> Array:
    array = values if isinstance(values, jax.Array) else np.asarray(values)
    return jnp.asarray(array.astype(np.float32) / np.float32(full_scale(array.dtype)))


def _as_labels(
    labels: ArrayLike, phases: int, boundary: Boundary = "valid", lags: int = 0
) -> Labels:
    """Checks the arguments that the measures share."""
    check_integer("phases", phases, 1, MOST_PHASES)
    check_choice("boundary", boundary, BOUNDARIES)
    array = labels if is_traced(labels) else np.asarray(labels)
    assert isinstance(array, jax.Array | np.ndarray)
    if array.dtype.kind not in "biu":
        raise InputError(f"the labels are {array.dtype}; number the phases with `to_labels`.")
    if array.ndim not in (2, 3) or min(array.shape) < 2:
        raise InputError(
            f"the labels have shape {array.shape}; give two or three sides of at least 2, with no "
            "axis of channels."
        )
    if array.size >= 2**31:
        raise InputError(f"there are {array.size} sites, too many to count; measure a part.")
    check_integer("lags", lags, 0, min(array.shape) - 1)
    if isinstance(array, jax.Array):
        wide = array.astype(jnp.int32)
        return jnp.where((wide >= 0) & (wide < phases), wide, _NO_PHASE).astype(jnp.uint8)
    known: Any = np.ma.masked_array(array, np.ma.getmask(labels))  # type: ignore[arg-type]
    if not known.count() or known.min() < 0 or known.max() >= phases:
        raise InputError(
            f"the labels run from {known.min()} to {known.max()}, not from 0 to "
            f"{phases - 1}; number the phases with `to_labels`."
        )
    return jnp.asarray(known.astype(np.uint8, copy=False).filled(_NO_PHASE))


@compiled()
def _nearest(image: Array, values: Array) -> Labels:
    values = jnp.expand_dims(values, range(image.ndim - 1))
    labels = jnp.square(image[..., None, :] - values).sum(axis=-1).argmin(axis=-1)
    return jnp.where(jnp.isnan(image).any(axis=-1), _NO_PHASE, labels).astype(jnp.uint8)


def _ratio(counts: Array, total: Array | int) -> Array:
    return counts.astype(jnp.float32) / jnp.asarray(total, jnp.float32)


@compiled("phases")
def _counts(labels: Labels, phases: int) -> Int[Array, " phases"]:
    each = jnp.arange(phases, dtype=jnp.uint8)
    return jax.lax.map(lambda phase: (labels == phase).sum(dtype=jnp.int32), each)


def _ahead(labels: Labels, lag: Array | int, axis: int, wraps: Array | bool) -> Labels:
    """The label at `x + lag e_axis`. Past the end there is no phase, unless the axis wraps."""
    place = jax.lax.broadcasted_iota(jnp.int32, labels.shape, axis)
    is_there = wraps | (place + lag < labels.shape[axis])
    return jnp.where(is_there, jnp.roll(labels, -lag, axis), _NO_PHASE)


def _with_data(labels: Array) -> Array:
    return (labels != _NO_PHASE).sum(dtype=jnp.int32)


@compiled("phases", "lags", "boundary", "is_whole")
def _along_lines(
    labels: Labels, phases: int, lags: int, boundary: Boundary, is_whole: bool
) -> Float[Array, "phases axes lags+1"]:
    def along(axis: int) -> Array:
        def step(starts: Labels, lag: Array) -> tuple[Labels, Array]:
            ends = _ahead(labels, lag, axis, boundary == "wrap")
            has_data = (starts != _NO_PHASE) & (ends != _NO_PHASE)
            # A line that has data, but has left its phase, takes a label that no phase has.
            kept = jnp.where(has_data, jnp.where(starts == ends, starts, _MIXED), _NO_PHASE)
            return kept if is_whole else starts, _ratio(_counts(kept, phases), _with_data(kept))

        distances = jnp.arange(lags + 1, dtype=jnp.int32)
        return jax.lax.scan(step, labels.astype(jnp.int16), distances)[1].T

    return jnp.stack([along(axis) for axis in range(labels.ndim)], axis=1)


@compiled("phases", "boundary")
def _interface_area(
    labels: Labels, phases: int, boundary: Boundary
) -> Float[Array, "phases phases axes"]:
    def across(axis: int) -> Array:
        ahead = _ahead(labels, 1, axis, boundary == "wrap")
        pairs = jnp.zeros((phases, phases), jnp.int32).at[labels, ahead].add(1, mode="drop")
        faces = jnp.where(np.eye(phases, dtype=bool), 0, pairs + pairs.T)
        return _ratio(faces, pairs.sum())

    return jnp.stack([across(axis) for axis in range(labels.ndim)], axis=-1)


def _clusters(
    labels: Labels, roots: Int[Array, " sites"], wraps: Bool[Array, " axes"]
) -> Int[Array, " sites"]:
    joins = [labels == _ahead(labels, 1, axis, wraps[axis]) for axis in range(labels.ndim)]
    return lowest_joined([each & (labels != _NO_PHASE) for each in joins], roots)


def lowest_joined(
    joins: list[Array], roots: Int[Array, " sites"], rounds: int | None = None
) -> Int[Array, " sites"]:
    """For each site, the lowest index in its cluster, starting from the `roots` of smaller ones.

    `joins` says for each axis whether a site joins the next. This is the hooking and pointer
    jumping of Shiloach and Vishkin, J. Algorithms 3, 57 (1982). Its rounds grow with the logarithm
    of a cluster's size, however that winds. With a number of `rounds` of each, its loops have a
    known length, and a cluster may be left in pieces.
    """

    def until_still(change: Callable, state: tuple) -> tuple:
        if rounds is None:
            return jax.lax.while_loop(lambda x: x[1], change, state)
        return jax.lax.fori_loop(0, rounds, lambda _, x: change(x), state)

    def jump(state: tuple[Array, Array]) -> tuple[Array, Array]:
        further = look_up(state[0], state[0])
        return further, (further != state[0]).any()

    def hook(state: tuple[Array, Array]) -> tuple[Array, Array]:
        own = lowest = state[0].reshape(joins[0].shape)
        for axis, joined in enumerate(joins):
            for step, is_open in ((-1, joined), (1, jnp.roll(joined, 1, axis))):
                lowest = jnp.minimum(lowest, jnp.where(is_open, jnp.roll(own, step, axis), own))
        hooked, has_changed = state[0].at[state[0]].min(lowest.ravel()), (lowest != own).any()
        return until_still(jump, (hooked, has_changed))[0], has_changed

    return until_still(hook, (roots, jnp.asarray(True)))[0]


@compiled("phases", "boundary")
def _percolation(labels: Labels, phases: int, boundary: Boundary) -> Float[Array, "phases axes"]:
    axes = jnp.arange(labels.ndim)
    inside = _clusters(labels, jnp.arange(labels.size, dtype=jnp.int32), axes < 0)

    def spanning(axis: int) -> Array:
        roots = _clusters(labels, inside, axes != axis) if boundary == "wrap" else inside
        roots, none = roots.reshape(labels.shape), jnp.zeros(labels.size, jnp.int32)
        has_data = jnp.moveaxis(labels != _NO_PHASE, axis, 0).reshape(labels.shape[axis], -1).any(1)
        ends = has_data.argmax(), len(has_data) - 1 - has_data[::-1].argmax()
        first, last = (add_at(none, roots.take(end, axis), 1) > 0 for end in ends)
        return _counts(jnp.where(look_up(first & last, roots), labels, _NO_PHASE), phases)

    counts = jnp.stack([spanning(axis) for axis in range(labels.ndim)], axis=1)
    return _ratio(counts, jnp.maximum(_counts(labels, phases), 1)[:, None])
