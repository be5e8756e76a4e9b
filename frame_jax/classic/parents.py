"""De Bonet (1997): each level of a pyramid, drawn from where the exemplar has similar parents."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from frame_jax import pyramids
from frame_jax._base import check_integer, check_key, check_positive, compiled, dot, torus_window
from frame_jax._signal.images import Image, as_shape
from frame_jax._signal.windows import windows_at
from frame_jax.classic.matches import as_exemplar, choose, clipped, standardised

_LARGEST, _MOST_OPTIONS, _BATCH = 512, 16384, 256
_PARENTS, _GRANDPARENTS = 5, 3


def de_bonet(
    key: PRNGKeyArray,
    image: ArrayLike,
    shape: tuple[int, int],
    *,
    octaves: int | None = None,
    threshold: float = 0.05,
) -> Image:
    """Synthesises a texture by copying the exemplar's Laplacian pyramid where parents match.

    This is the method of De Bonet (1997). It works from coarse to fine. The detail below a pixel
    `p` is copied from a random one of the exemplar's places `e` for which

        |S(p) - S(e)|^2 <= min_e' |S(p) - S(e')|^2 + threshold * variance of S,

    where `S` is the parent structure.

    The coarsest level is the exemplar's own, repeated. A parent structure is the 5x5 pixels around
    the parent and the 3x3 around the grandparent, in the picture so far, and a parent's four
    children are copied together. The sample tiles if its sides are multiples of `2 ** octaves`.

    Args:
        key: Source of the choices.
        image: The exemplar. Of one over 512x512, the middle is used.
        shape: The `(height, width)` of the sample, which may be any size.
        octaves: The number of times that the exemplar is halved. By default it is halved until a
            side is under 24 pixels.
        threshold: How much further than the nearest a structure may be, as a fraction of the
            structures' variance. More gives more variety, and less likeness.

    Returns:
        A float32 image of shape `(height, width, channels)`.
    """
    check_key(key)
    exemplar, shape = as_exemplar(image, _LARGEST), as_shape(shape)
    side = min(each for each in exemplar.shape[:2] if each > 1)
    octaves = max(1, (side // 12).bit_length() - 1) if octaves is None else octaves
    check_integer("octaves", octaves, 1, side.bit_length() - 1)
    check_positive("threshold", threshold, or_zero=True)
    return _synthesise(key, exemplar, threshold, shape, octaves)


@compiled("shape", "octaves")
def _synthesise(
    key: PRNGKeyArray, image: Image, threshold: float, shape: tuple[int, int], octaves: int
) -> Image:
    unit = 2**octaves
    height, width = (max(unit, side // unit * unit) for side in image.shape[:2])
    whole = jnp.tile(image, (-(-height // image.shape[0]), -(-width // image.shape[1]), 1))
    own = pyramids.low_pass(whole[:height, :width], octaves + 1, boundary="valid")
    keys, top = jax.random.split(key, octaves + 1), own[-1]
    first = jax.random.randint(keys[-1], (2,), 0, np.array(top.shape[:2]))
    sample = top[torus_window(first, [-(-side // unit) for side in shape], top.shape)]
    for level in reversed(range(octaves)):
        fine, coarse = own[level], own[level + 1]
        detail = fine - pyramids.enlarge(coarse, fine.shape[:2], boundary="valid")
        found, known = standardised(sample, coarse), standardised(coarse, coarse)
        children = _children(keys[level], found, known, detail, threshold)
        sample = pyramids.enlarge(sample, children.shape[:2]) + children
    return clipped(sample[: shape[0], : shape[1]], image)


def _children(
    key: PRNGKeyArray, sample: Image, own: Image, detail: Image, threshold: float
) -> Image:
    # Structures that cross an edge are left out, unless that would be much of a coarse level.
    margins = [min(_PARENTS // 2, side // 32) for side in own.shape[:2]]
    inner = np.indices(np.subtract(own.shape[:2], 2 * np.array(margins))).reshape(2, -1).T + margins
    y, x = np.random.default_rng(0).permutation(inner)[:_MOST_OPTIONS].T
    candidates, places = _structures(own, y, x), np.indices(sample.shape[:2]).reshape(2, -1)
    lengths, slack = jnp.square(candidates).sum(axis=1), threshold * candidates.var(axis=0).sum()

    def batch(inputs: tuple[Array, Array]) -> Array:
        costs = lengths[None] - 2 * dot(inputs[0], candidates.T)
        return choose(inputs[1], costs, costs.min(axis=1, keepdims=True) + slack)

    count = places.shape[1]
    padded = np.pad(places, [(0, 0), (0, -count % _BATCH)])
    wanted = _structures(sample, *padded).reshape(-1, _BATCH, candidates.shape[1])
    chosen = jax.lax.map(batch, (wanted, jax.random.bits(key, wanted.shape[:2], jnp.uint32)))
    blocks = windows_at(detail, 2 * y, 2 * x, (2, 2))[chosen.ravel()[:count]]
    blocks = blocks.reshape(*sample.shape[:2], 2, 2, -1).swapaxes(1, 2)
    return blocks.reshape(2 * len(sample), -1, own.shape[2])


def _structures(level: Image, y: np.ndarray, x: np.ndarray) -> Array:
    near = windows_at(level, y - _PARENTS // 2, x - _PARENTS // 2, (_PARENTS, _PARENTS))
    bell = np.exp(-np.square(np.indices((_PARENTS,) * 2) - _PARENTS // 2).sum(axis=0) / 6)
    # Grandparents are taken at the parent's own phase, which halving would blur over.
    blurred = pyramids.enlarge(pyramids.halve(level), level.shape[:2])
    down, across = 2 * (np.indices((_GRANDPARENTS,) * 2).reshape(2, 1, -1) - _GRANDPARENTS // 2)
    far = blurred[(y[:, None] + 2 * down) % len(level), (x[:, None] + 2 * across) % level.shape[1]]
    parts = near * bell.astype(np.float32).reshape(1, -1, 1), 0.3 * far
    return jnp.concatenate(parts, axis=1).reshape(len(y), -1)
