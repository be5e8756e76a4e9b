"""Brings the octaves of several models to one shape, so that they share a program."""

import dataclasses
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from frame_jax._base import compiled
from frame_jax.multiscale.model import WINDOW, Model, Octave


@compiled()
def alike(models: Sequence[Model]) -> list[Model]:
    """The same models, whose octaves have as many components, textons and filters as any has."""
    firsts = [each.octaves[0] for each in models]
    most = [max(len(getattr(x, name)) for x in firsts) for name in ("mean", "textons", "filters")]
    padded = [tuple(_padded(octave, *most) for octave in each.octaves) for each in models]
    return [dataclasses.replace(x, octaves=y) for x, y in zip(models, padded, strict=True)]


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
