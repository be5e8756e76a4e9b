"""Nearest centres, k-means and learnt filters. Learning is on the host, and compiles nothing."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from frame_jax._base import dot, on_cpu

# The fraction of the rows that each iteration uses, unless that leaves a centre under `_FEWEST`.
_FRACTIONS, _FEWEST = (0.25, 0.25, 0.25, 0.5, 1.0), 8
# Added to the distance of a centre that is not in use.
UNUSED = 1e9
# The most windows from which filters are learnt.
FILTER_WINDOWS = 16384


def chunk_size() -> int:
    """Rows handled at once: few enough for a CPU's cache, or enough to fill an accelerator."""
    return 256 if on_cpu() else 8192


def offsets_of(centres: Float[Array, "centres size"], is_used: Array | bool = True) -> Array:
    """The offsets under which `nearest` finds the closest of the centres that are in use."""
    return jnp.where(is_used, 0.5 * jnp.square(centres).sum(axis=1), UNUSED)


def nearest(
    rows: Float[Array, "rows size"], centres: Float[Array, "size centres"], offsets: Array
) -> Int[Array, " rows"]:
    """For each row, the centre with the least `|row|^2 / 2 - row . centre + offset`."""
    costs = offsets[None] - dot(rows, centres) + 0.5 * jnp.square(rows).sum(axis=1, keepdims=True)
    # A plain minimum is many times faster than argmin on a CPU, so the index is kept in the low
    # bits of the cost. An exponent is forced because a subnormal would be flushed with its index.
    count = centres.shape[1]
    low_bits = (1 << (count - 1).bit_length()) - 1
    bits = lax.bitcast_convert_type((costs + 1e-30).astype(jnp.float32), jnp.int32)
    tagged = (bits & ~low_bits) | jnp.arange(count, dtype=jnp.int32)[None]
    least = lax.bitcast_convert_type(tagged, jnp.float32).min(axis=1)
    return lax.bitcast_convert_type(least, jnp.int32) & low_bits


def label_all(rows: Array, centres: Array, offsets: Array) -> Int[Array, " rows"]:
    """`nearest` for any number of rows, in bounded memory."""
    labels = lax.map(lambda chunk: nearest(chunk, centres, offsets), _in_chunks(rows))
    return labels.ravel()[: len(rows)]


def k_means(
    rows: np.ndarray, centres: int, *, used: int, spherical: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lloyd's algorithm, started from the first rows. Early iterations see only some rows.

    Args:
        rows: `(count, size)`, in random order.
        centres: The number of centres returned.
        used: How many of them may take rows.
        spherical: Whether centres are unit directions, each row weighing as its projection.

    Returns:
        The centres, the label of each row, and the mean squared error at each iteration.
    """
    rows, errors = np.ascontiguousarray(rows, np.float32), []
    found = rows[np.arange(centres) % len(rows)]
    for fraction in _FRACTIONS:
        some = rows[: max(int(fraction * len(rows)), _FEWEST * used, 1)]
        if spherical:
            found /= np.linalg.norm(found, axis=1, keepdims=True) + 1e-9
        labels = _nearest_on_host(some, found[:used])
        own = found[labels]
        along = np.einsum("ij,ij->i", some, own)[:, None] if spherical else np.float32(1)
        errors.append(np.square(some - along * own).sum(dtype=float) / len(some))
        is_taken = np.bincount(labels, minlength=centres) > 0
        found[is_taken] = cluster_means(some * along, labels, centres)[is_taken]
    return found, labels, np.array(errors, np.float32)


def _nearest_on_host(rows: np.ndarray, centres: np.ndarray) -> np.ndarray:
    # With a last column of 1, the offsets are part of the product.
    matrix = np.vstack([centres.T, -0.5 * np.square(centres).sum(axis=1)])
    chunks = np.array_split(np.pad(rows, [(0, 0), (0, 1)], constant_values=1), len(rows) // 512 + 1)
    return np.concatenate([(each @ matrix).argmax(axis=1) for each in chunks])


def whitening(rows: np.ndarray, ridge: float) -> np.ndarray:
    """The matrix that takes centred rows to their principal components, with variances of about 1.

    The fraction `ridge` of the mean variance is added to each, so that none is amplified much.
    """
    variances, axes = np.linalg.eigh((rows.T @ rows).astype(float) / len(rows))
    return (axes / np.sqrt(variances.clip(0) + ridge * variances.mean() + 1e-8)).astype(np.float32)


def learn_filters(
    rows: np.ndarray, matrix: np.ndarray, count: int, *, rounds: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """The filters whose responses have the heaviest tails (Coates and Ng, 2012).

    They are the centres that spherical k-means finds among the whitened windows.

    Args:
        rows: Flattened windows less their mean, in random order.
        matrix: Their `whitening`.
        count: The number of filters.
        rounds: The number of runs of k-means, each from the last one's centres. After the first, a
            direction and its opposite count as one. Three runs raise the kurtosis by about 6 %.

    Returns:
        The filters, as `(count, size)`, whose responses have variances of about 1. Then, for each
        iteration of the last run, the fraction of the whitened variance that the nearest leaves.
    """
    white = rows[:FILTER_WINDOWS] @ matrix
    power = np.square(white).sum(axis=1).mean() + 1e-12
    for remaining in reversed(range(rounds)):
        found = k_means(white, count, used=count, spherical=True)
        centres = found[0] / (np.linalg.norm(found[0], axis=1, keepdims=True) + 1e-9)
        if remaining:
            responses = white @ centres.T
            white *= np.sign(responses.max(axis=1) + responses.min(axis=1))[:, None]
            white[:count] = centres[: len(white)]
    return centres @ matrix.T, found[2] / power


def add_rows(sums: Array, labels: Array, rows: Array) -> Array:
    """Adds each row to the sum of its label, with the same bits on every run."""

    # A float scatter-add has a fixed order only on a CPU; elsewhere a product is as fast.
    def by_product() -> Array:
        def add(total: Array, chunk: tuple[Array, Array]) -> tuple[Array, None]:
            members = jax.nn.one_hot(chunk[0], len(sums), dtype=rows.dtype)
            return total + dot(members.T, chunk[1]), None

        return lax.scan(add, sums, (_in_chunks(labels), _in_chunks(rows)))[0]

    return lax.platform_dependent(cpu=lambda: sums.at[labels].add(rows), default=by_product)


def _in_chunks(array: Array) -> Array:
    size = min(len(array), chunk_size())
    padded = jnp.pad(array, [(0, -len(array) % size)] + [(0, 0)] * (array.ndim - 1))
    return padded.reshape(-1, size, *array.shape[1:])


def cluster_means(rows: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """The mean row of each of `count` clusters; zero for an empty one."""
    sizes = np.bincount(labels, minlength=count)
    sums = np.zeros((count, rows.shape[1]))
    starts = (sizes.cumsum() - sizes)[sizes > 0]
    sums[sizes > 0] = np.add.reduceat(rows[np.argsort(labels, kind="stable")], starts)
    return sums / np.maximum(sizes, 1)[:, None]
