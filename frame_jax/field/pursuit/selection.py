"""Which filter a field should take next."""

from collections.abc import Sequence

import numpy as np

from frame_jax.field.pursuit import whitening
from frame_jax.field.pursuit.candidates import LOCAL_MEAN, Candidates
from frame_jax.field.pursuit.options import Options

MOST_FILTERS = 8

# How much of the spread among the exemplar's patches is taken for chance. Wide filters have few
# independent sites, so the plain distance picks them for their noise, and they cost the most.
_CHANCE = 0.7
_BLOCKS = 8
# The part of the covariance that is replaced by a multinomial's: 64 blocks are few for its size.
_SHRINKAGE = 0.2


def pick(
    candidates: Candidates, chains: np.ndarray, chosen: Sequence[int], options: Options
) -> tuple[int, float] | None:
    """The next filter and its distance from the observed histogram, or None to stop.

    The paper takes the filter with the largest distance (Zhu, Wu and Mumford, 1998, equation 28):

        d = sum over bins of |H_observed - H_synthesised| / 2.

    It stops when every `d` is within `spread`, the distance of the exemplar's own patches. The
    default gain is `d - 0.7 spread`, and half of that for a spectrum analyser. A forced impulse and
    the whitening filter, which the defaults have, are taken before any other. The local mean is
    taken after all others, if the impulse is among them.
    """
    free = np.ones(len(candidates.bank), bool)
    free[list(chosen)] = False
    most = options.filters or MOST_FILTERS
    if len(chosen) >= most or not free.any():
        return None
    distances = candidates.distances(chains)
    impulses = [k for k, each in enumerate(candidates.bank) if each.kernel.size == 1]
    forced = impulses[: options.force_impulse]
    forced += [k for k, each in enumerate(candidates.bank) if each.name == whitening.NAME]
    means = [k for k, x in enumerate(candidates.bank) if x.name == LOCAL_MEAN and free[k]]
    free[means] = False
    # Without the impulse the mean level is loosely held, and the local mean stalls on its error.
    means = [] if free[impulses].all() else means
    is_done = options.filters is None and chosen and (distances <= candidates.spread)[free].all()
    for k in forced:
        if free[k]:
            return k, float(distances[k])
    if means and (is_done or not free.any() or len(chosen) == most - 1 > 1):
        return means[0], float(distances[means[0]])
    if is_done or not free.any():
        return None
    if options.first_pick == "entropy" and set(chosen) <= set(forced):
        observed = np.asarray(candidates.model.observed)
        scores = -(observed * np.log(np.maximum(observed, 1e-30))).sum(axis=1)
    else:
        scores = covariance_gains(candidates, chains) if options.gain == "covariance" else distances
        if options.gain == "excess":
            scores = np.maximum(distances - _CHANCE * candidates.spread, 1e-3 * distances)
        scores = scores * [options.analyser_gain if x.is_analyser else 1 for x in candidates.bank]
    best = int(np.where(free, scores, -np.inf).argmax())
    return best, float(distances[best])


def covariance_gains(candidates: Candidates, chains: np.ndarray) -> np.ndarray:
    """The appendix's `d' M^-1 d / 2`: to second order, the fall in divergence for each site.

    `d` is a filter's histogram error. `M` is that histogram's covariance under the present model,
    for one site, estimated from blocks of the chains. It is not conditioned on the chosen filters.
    """
    model = candidates.model
    cells = np.stack([candidates.cells(each) for each in chains], axis=1)
    height, width = chains.shape[1:]
    down = min(_BLOCKS, height)
    across = min(_BLOCKS**2 // down, width)
    y, x = np.ogrid[:height, :width]
    block = y * down // height * across + x * across // width
    block = block + down * across * np.arange(len(chains))[:, None, None]
    sites = np.bincount(block.ravel())[:, None]
    gains = []
    for k, observed in enumerate(np.asarray(model.observed, float)):
        binning = candidates.binning[k]
        places = (block * len(binning) + cells[k]).ravel()
        counts = np.bincount(places, minlength=sites.size * len(binning))
        by_block = counts.reshape(sites.size, -1) @ binning / sites
        found = np.average(by_block, axis=0, weights=sites[:, 0])
        deviations = (by_block - found) * np.sqrt(sites)
        covariance = deviations.T @ deviations / max(sites.size - 1, 1)
        # Bins that the chains never visit have no variance, but are not infinitely informative.
        prior = np.diag((found + observed) / 2 + 1e-6) * max(np.trace(covariance), 1e-3)
        blend = (1 - _SHRINKAGE) * covariance + _SHRINKAGE * prior
        gains.append((observed - found) @ np.linalg.solve(blend, observed - found) / 2)
    return np.array(gains)
