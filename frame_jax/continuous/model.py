"""The continuous FRAME model, and its energy."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from frame_jax import maxent
from frame_jax._base import InputError, check_arrays, check_choice, compiled, dot, pytree, static
from frame_jax._signal.images import BOUNDARIES, Boundary, Image, as_image
from frame_jax._signal.pictures import Metadata
from frame_jax.continuous import pooling
from frame_jax.continuous.features import Filters, Smooth
from frame_jax.continuous.spectrum import Spectrum
from frame_jax.maxent.model import Statistics


@pytree
class Model(maxent.Model):
    """The density `exp(-energy(x)) / Z` on real-valued images. It is a `maxent.Model`.

    With `H` for a feature's statistics, `h` for the observed ones, and `H_u` for those in the
    neighbourhood of a place `u`,

        energy(x) = wall(x) + pixels * sum over features of
            <potentials, H(x) - h> + penalty / 2 * mean over u of |(H_u(x) - h) W|^2.

    `wall` is a barrier against pixels, filter responses and local power spectra that lie outside
    the exemplar's range. It is cubic in the pixels, which makes the density proper. The first term
    of the sum is FRAME's energy (Zhu, Wu and Mumford, 1998, equation 18). The second is a quadratic
    potential on pooled responses. It makes a patch of another phase costly, as a Kac potential
    does, and its range is finite.

    Attributes:
        features: The functions of the image whose statistics are matched. The last is always the
            `spectrum`, which has no pooled term.
        potentials: The Lagrange multipliers: for each feature, an array with the shape of its
            statistics.
        observed: For each feature, its statistics `h` on the exemplar.
        sampler: The sampler that frozen chains and `maxent.step` use. A fit gives an `HMC`.
        whitening: For each feature but the last, `W`. `W W'` is the inverse of the Gram matrix of
            the statistics' gradients in the image.
        penalties: For each feature but the last, the weight of its pooled term.
        shape: The exemplar's `(height, width)`.
        dtype: The name of the type in which the exemplar was stored, such as `"uint8"`.
        metadata: The metadata of the exemplar's file, to pass to `fj.write_image`, or None.
    """

    whitening: tuple[Array, ...]
    penalties: tuple[Array, ...]
    shape: tuple[int, int] = static()
    dtype: str = static()
    metadata: Metadata | None = static()

    @property
    def spectrum(self) -> Spectrum:
        """The exemplar's colours and power spectrum."""
        return self.features[-1]  # type: ignore[return-value]

    @property
    def channels(self) -> int:
        """The number of channels."""
        return self.spectrum.mean.shape[-1]

    @property
    def value_range(self) -> tuple[float, float]:
        """The lowest and the highest value that a sample can hold. Not under `jit`."""
        return float(np.min(self.spectrum.limits)), float(np.max(self.spectrum.limits))

    def energy_and_statistics(self, signal: Array) -> tuple[Float[Array, ""], Statistics]:
        """The energy and each feature's statistics, of a `(height, width, channels)` torus."""
        pixels, spectrum = signal.shape[0] * signal.shape[1], self.spectrum
        found, total = [], spectrum.wall(signal).mean() + spectrum.excess(signal).sum() / pixels
        for k, feature in enumerate(self.features[:-1]):
            sums, counts = pooling.cell_sums(feature, signal)
            found.append((sums.sum(axis=(0, 1)) / counts.sum()).reshape(self.observed[k].shape))
            total += (self.potentials[k] * (found[k] - self.observed[k])).sum()
            total += (_penalties(self, k, sums, counts) * counts).sum() / counts.sum()
            if isinstance(feature, Filters):
                total += feature.wall(feature.responses(signal)).sum() / pixels
        found.append(spectrum.statistics(signal))
        total += (self.potentials[-1] * (found[-1] - self.observed[-1])).sum()
        return pixels * total, tuple(found)

    def validate(self) -> None:
        """Raises `InputError` if the parts do not fit together. Not under `jit`."""
        maxent.Model.validate(self)
        if not self.features or not isinstance(self.spectrum, Spectrum):
            raise InputError("the model's last feature is not its spectrum; put that back.")
        check_arrays("continuous model", self, self.spectrum)
        sizes = [(np.size(each),) * 2 for each in self.observed[:-1]]
        image = jax.ShapeDtypeStruct((*np.minimum(self.shape, 256), self.channels), jnp.float32)
        found = [each.shape for each in jax.eval_shape(self.statistics, image)]
        if [*map(np.shape, self.whitening)] != sizes or found != [*map(np.shape, self.observed)]:
            raise InputError("the model's arrays have shapes that do not fit together.")
        if not all(np.isfinite(each).all() for each in jax.tree.leaves(self)):
            raise InputError("the model has NaN or infinite values; fit it again.")
        are_weights = [np.shape(each) == () and each >= 0 for each in self.penalties]
        if are_weights != [True] * len(sizes) or not 0 <= self.spectrum.rank <= self.channels:
            raise InputError("the model has an impossible penalty or rank; fit it again.")


def energy(model: Model, image: ArrayLike, *, boundary: Boundary = "wrap") -> Float[Array, ""]:
    """`fj.energy` of a continuous model."""
    check_choice("boundary", boundary, BOUNDARIES)
    picture = as_image(image, model.channels)
    if boundary == "wrap":
        return _energy(model, picture)
    return energy_map(model, picture, boundary).sum()


@compiled()
def _energy(model: Model, image: Image) -> Array:
    return model.energy(image)


@compiled("boundary")
def energy_map(model: Model, image: Image, boundary: Boundary) -> Array:
    """The energy of each site and cell, shared among the pixels that it stands for.

    With `"valid"`, sites that cross an edge are left out, and the Gaussian term, which reaches
    everywhere, sees the image mirrored at its edges.
    """
    (height, width, _), spectrum = image.shape, model.spectrum
    margins = [(0, side * (boundary == "valid")) for side in (height, width, 0)]
    total = spectrum.energy_map(model.potentials[-1], jnp.pad(image, margins, "symmetric"))
    total = total[:height, :width] - (model.potentials[-1] * model.observed[-1]).sum()
    for k, feature in enumerate(model.features[:-1]):
        potentials, offset = model.potentials[k], (model.potentials[k] * model.observed[k]).sum()
        if not isinstance(feature, Smooth):
            total += (potentials * feature.statistics(image)).sum() - offset
            continue
        known = pooling.known_sites(feature, image) if boundary == "valid" else None
        responses = feature.responses(image)
        terms = enumerate(feature.terms(responses))
        sites: Any = sum(dot(term, potentials[place]) for place, term in terms) - offset
        if isinstance(feature, Filters):
            sites += feature.wall(responses) * (sites.size / (height * width))
        sums, counts = pooling.cell_sums(feature, image, known)
        cells = _penalties(model, k, sums, counts) * counts * (counts.size / sites.size)
        for energies in (sites if known is None else sites * known, cells):
            total += _spread(energies, (height, width))
    excess = spectrum.excess(image, tapered=boundary == "valid")
    total += _spread(excess * (excess.size / (height * width)), (height, width))
    return total + spectrum.wall(image)


def drift(model: Model, image: ArrayLike) -> Float[Array, ""]:
    """How far an image's statistics are from the exemplar's. Above 1, it is in another phase.

    In the notation of `Model`, a feature's `|(H - h) W|` is to first order the root mean square
    change of the whitened pixels that would give the observed statistics. Chance alone gives its
    square about `statistics / pixels`, which is subtracted. The result is the largest value among
    the features, divided by 0.15.

    Args:
        model: A continuous model.
        image: An image with the model's number of channels.
    """
    if not isinstance(model, Model):
        raise InputError(f"the model is a {type(model).__name__}; give a `continuous.Model`.")
    return _drift(model, as_image(image, model.channels))


@compiled()
def _drift(model: Model, image: Image) -> Array:
    return drift_of(model, model.statistics(image), image.shape).max()


def drift_of(model: Model, statistics: Statistics, shape: tuple[int, ...]) -> Array:
    """Each feature's `drift`, given the statistics of an image of that shape."""
    # A sample has none of the components that the exemplar lacks.
    rank, errors = model.spectrum.rank, whitened_errors(model, statistics)
    errors.append((statistics[-1] - model.spectrum.white(shape))[:rank])
    squares = [jnp.square(each).sum() - each.size / (shape[0] * shape[1]) for each in errors]
    squares[-1] /= 4 * max(rank, 1)
    return jnp.sqrt(jax.nn.relu(jnp.stack(squares))) / 0.15


def whitened_errors(model: Model, statistics: Statistics) -> list[Array]:
    """`(H - h) W` for each feature but the spectrum."""
    parts = zip(statistics[:-1], model.observed[:-1], model.whitening, strict=True)
    return [dot((found - observed).ravel(), matrix) for found, observed, matrix in parts]


def _penalties(model: Model, k: int, sums: Array, counts: Array) -> Array:
    """`penalty / 2 * |(H_u - h) W|^2` at each cell. A feature with no sites has none."""
    if not isinstance(model.features[k], Smooth):
        return jnp.zeros_like(counts)
    errors = pooling.pooled(sums - counts[..., None] * model.observed[k].reshape(1, 1, -1))
    errors /= jnp.maximum(pooling.pooled(counts), 1)[..., None]
    return model.penalties[k] / 2 * jnp.square(dot(errors, model.whitening[k])).sum(axis=2)


def _spread(values: Array, shape: tuple[int, int]) -> Array:
    """A map at another resolution, with the same mean."""
    for axis, side in enumerate(shape):
        count = values.shape[axis]
        edges = np.arange(side + 1)[:, None] / side * count - np.arange(count)
        overlaps = np.diff(edges.clip(0, 1), axis=0).astype(np.float32) * (side / count)
        values = dot(overlaps, values) if axis == 0 else dot(values, overlaps.T)
    return values
