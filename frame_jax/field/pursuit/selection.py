"""Which filter a field should take next."""

from collections.abc import Sequence

import numpy as np

from frame_jax.field.pursuit import whitening
from frame_jax.field.pursuit.candidates import Survey
from frame_jax.field.pursuit.options import Options

MOST_FILTERS = 8

# How much of the spread among the exemplar's patches is taken for chance. Wide filters have few
# independent sites, so the plain distance picks them for their noise, and they cost the most.
_CHANCE = 0.7
_BLOCKS = 8
# The share of the covariance that is replaced by a multinomial's: 64 blocks are few for its size.
_SHRINKAGE = 0.2


def pick(
    survey: Survey, chains: np.ndarray, chosen: Sequence[int], options: Options
) -> tuple[int, float] | None:
    """The next filter and its distance from the observed histogram, or None to stop."""
    free = np.ones(len(survey.bank), bool)
    free[list(chosen)] = False
    if len(chosen) >= (options.filters or MOST_FILTERS) or not free.any():
        return None
    distances = survey.distances(chains)
    impulses = [k for k, each in enumerate(survey.bank) if each.kernel.size == 1]
    forced = impulses[: options.force_impulse]
    forced += [k for k, each in enumerate(survey.bank) if each.name == whitening.NAME]
    for k in forced:
        if free[k]:
            return k, float(distances[k])
    if options.filters is None and chosen and (distances <= survey.spread)[free].all():
        return None
    if options.first_pick == "entropy" and set(chosen) <= set(forced):
        observed = np.asarray(survey.model.observed)
        scores = -(observed * np.log(np.maximum(observed, 1e-30))).sum(axis=1)
    else:
        scores = covariance_gains(survey, chains) if options.gain == "covariance" else distances
        if options.gain == "excess":
            scores = np.maximum(distances - _CHANCE * survey.spread, 1e-3 * distances)
        # An analyser is two kernels, and any error that its Gabors show, it shows more strongly.
        # At full weight analysers take every pick, and make a slower and a worse model.
        scores = scores / [2 if each.is_analyser else 1 for each in survey.bank]
    best = int(np.where(free, scores, -np.inf).argmax())
    return best, float(distances[best])


def covariance_gains(survey: Survey, chains: np.ndarray) -> np.ndarray:
    """The appendix's `d' M^-1 d / 2`: to second order, the fall in divergence for each site.

    `d` is a filter's histogram error. `M` is that histogram's covariance under the present model,
    for one site, estimated from blocks of the chains. It is not conditioned on the chosen filters.
    """
    model = survey.model
    cells = np.stack([survey.cells(each) for each in chains], axis=1)
    height, width = chains.shape[1:]
    down = min(_BLOCKS, height)
    across = min(_BLOCKS**2 // down, width)
    block = (np.arange(height) * down // height)[:, None] * across + np.arange(
        width
    ) * across // width
    block = block + down * across * np.arange(len(chains))[:, None, None]
    sites = np.bincount(block.ravel())[:, None]
    gains = []
    for k, observed in enumerate(np.asarray(model.observed, float)):
        shares = survey.binning[k]
        counts = np.bincount(
            (block * len(shares) + cells[k]).ravel(), minlength=sites.size * len(shares)
        )
        by_block = counts.reshape(sites.size, -1) @ shares / sites
        found = np.average(by_block, axis=0, weights=sites[:, 0])
        deviations = (by_block - found) * np.sqrt(sites)
        covariance = deviations.T @ deviations / max(sites.size - 1, 1)
        # Bins that the chains never visit have no variance, but are not infinitely informative.
        prior = np.diag((found + observed) / 2 + 1e-6) * max(np.trace(covariance), 1e-3)
        blend = (1 - _SHRINKAGE) * covariance + _SHRINKAGE * prior
        gains.append((observed - found) @ np.linalg.solve(blend, observed - found) / 2)
    return np.array(gains)
