"""Fields of cliques that are given by hand, and the classical ones among them."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from frame_jax._base import InputError, check_integer
from frame_jax.field.features.clique_counts import clique_counts
from frame_jax.field.features.cliques import Clique, Offset
from frame_jax.field.model import Model, blank_field, joined
from frame_jax.field.padding import with_cliques

# One strength for the four nearest neighbours, or one for each `(down, right)` offset.
Couplings = ArrayLike | Mapping[Offset, ArrayLike]


def from_cliques(
    cliques: Iterable[Clique],
    potentials: Iterable[ArrayLike | Sequence],
    *,
    levels: int | None = None,
    base: Model | None = None,
) -> Model:
    """A field whose energy is the sum, over sites, of each clique's potential at its code.

    Args:
        cliques: The cliques, which are the field's features.
        potentials: For each clique, an array with a value for each code. For a co-occurrence, it
            may also be a table with an axis for each pixel. The values may be traced.
        levels: The number of grey levels, from 2 to 256, which are evenly spaced over [0, 1]. By
            default it is 8, or that of `base`.
        base: A field of filters, cliques or both, to which these are added.
    """
    if base is None:
        base = blank_field(8 if levels is None else levels)
    elif not isinstance(base, Model) or levels not in (None, base.levels):
        raise InputError("base must be a field, and have the same levels; drop `levels`.")
    cliques, tables = tuple(cliques), [jnp.asarray(x, jnp.float32).ravel() for x in potentials]
    bins = max(base.potentials.shape[1], clique_counts(cliques, levels=base.levels).bins)
    needed, given = [each.codes(base.levels) for each in cliques], [len(x) for x in tables]
    if needed != given:
        raise InputError(f"the potentials have {given} values; give the cliques {needed}.")
    if not all(isinstance(x, jax.core.Tracer) or np.isfinite(x).all() for x in tables):
        raise InputError("a potential has NaN or infinite values; use finite ones.")
    table = jnp.stack([jnp.pad(each, (0, bins - len(each))) for each in tables])
    model, potentials = with_cliques(base, cliques), joined([base.potentials, table], bins)
    return dataclasses.replace(model, potentials=potentials, observed=jnp.asarray(model.observed))


def ising(coupling: Couplings, *, field: ArrayLike = 0.0) -> Model:
    """The Ising model, whose spins are -1 for black and +1 for white.

    Its energy is `-sum of coupling * s * t - field * sum of s`, over pairs of neighbouring spins
    `s` and `t`. With nearest neighbours, it orders above a coupling of `log(1 + sqrt(2)) / 2`,
    about 0.44.

    Args:
        coupling: One strength for all pairs of nearest neighbours, or a dict from each
            `(down, right)` offset to the strength of the pairs at that offset. Each pair counts
            once.
        field: The external field. A positive one favours white.
    """
    spins = np.array([-1.0, 1.0])
    return _pairwise(coupling, -np.outer(spins, spins), field, -spins)


def potts(levels: int, coupling: Couplings) -> Model:
    """The Potts model, with each state shown as a grey level.

    Its energy is `-sum of coupling * [s == t]`, over the states `s` and `t` of pairs of neighbours.

    Args:
        levels: The number of states, from 2 to 256.
        coupling: One strength for all pairs of nearest neighbours, or a dict from each
            `(down, right)` offset to the strength of the pairs at that offset. Each pair counts
            once.
    """
    check_integer("levels", levels, 2, 256)
    return _pairwise(coupling, -np.eye(levels))


def auto_binomial(levels: int, coupling: Couplings, *, bias: ArrayLike = 0.0) -> Model:
    """Besag's auto-binomial field: given the other pixels, a pixel's level number is binomial.

    There are `levels - 1` trials. Their log-odds are `bias` plus the sum of `coupling` times each
    neighbour's level number.

    Args:
        levels: The number of grey levels, from 2 to 256.
        coupling: One strength for all pairs of nearest neighbours, or a dict from each
            `(down, right)` offset to the strength of the pairs at that offset. Each pair counts
            once.
        bias: The log-odds when all the neighbours are at level 0.
    """
    check_integer("levels", levels, 2, 256)
    numbers = np.arange(levels)
    log_binomials = np.cumsum(np.log(np.append(1, (levels - numbers[1:]) / numbers[1:])))
    single = -jnp.asarray(bias) * numbers - log_binomials
    return _pairwise(coupling, -np.outer(numbers, numbers), 1.0, single)


def phi_model(levels: int, coupling: Couplings, *, delta: ArrayLike = 1.0) -> Model:
    """An edge-preserving field, in which a large step costs little more than a moderate one.

    Its energy is `-sum of coupling / (1 + ((s - t) / delta) ** 2)`, over the level numbers `s` and
    `t` of pairs of neighbours.

    Args:
        levels: The number of grey levels, from 2 to 256.
        coupling: One strength for all pairs of nearest neighbours, or a dict from each
            `(down, right)` offset to the strength of the pairs at that offset. Each pair counts
            once.
        delta: The difference, in levels, at which a pair's interaction falls to half.
    """
    check_integer("levels", levels, 2, 256)
    gaps = jnp.asarray(np.subtract.outer(np.arange(levels), np.arange(levels)))
    return _pairwise(coupling, -1 / (1 + jnp.square(gaps / delta)))


def _pairwise(
    coupling: Couplings,
    pair: Array | np.ndarray,
    weight: ArrayLike = 0.0,
    single: Array | np.ndarray | None = None,
) -> Model:
    strengths = coupling if isinstance(coupling, Mapping) else {(0, 1): coupling, (1, 0): coupling}
    cliques = [Clique(((0, 0), offset)) for offset in strengths]
    tables = [jnp.asarray(each, jnp.float32) * pair for each in strengths.values()]
    if single is not None and not (isinstance(weight, int | float) and weight == 0):
        cliques.append(Clique(((0, 0),)))
        tables.append(jnp.asarray(weight, jnp.float32) * single)
    return from_cliques(cliques, tables, levels=len(pair))
