"""The paper's Algorithm 3: take the filter whose histogram the chain has most wrong, and learn."""

import dataclasses
import functools
from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

import frame_jax as fj

from ..study import Clock, Numbers
from . import algorithm

LEVELS, BINS = 8, 24


def observed_field(
    filters: Sequence[fj.filters.Filter], image: np.ndarray, options: fj.frame.Options
) -> fj.frame.Model:
    """The field of all the filters, with the image's histograms and room beyond their ends."""
    levels = np.rint(image * (LEVELS - 1)) / (LEVELS - 1)
    responses = np.asarray(fj.filters.responses(levels, filters)).reshape(len(filters), -1)
    low, high = np.quantile(responses, [0.001, 0.999], axis=1)
    margin = np.maximum(0.1 * (high - low), 0.01)
    ranges = np.stack([low - margin, high + margin], axis=1)
    # An analyser's histogram may be one narrow peak, which the chain must reach from noise.
    ranges[[each.is_analyser for each in filters], 0] = 0
    model = algorithm.blank_field(filters, ranges, options, levels=LEVELS, bins=BINS)
    return dataclasses.replace(model, observed=fj.frame.histograms(model, image, boundary="valid"))


def pursue(
    keys: PRNGKeyArray,
    whole: fj.frame.Model,
    count: int,
    side: int,
    steps: int,
    options: fj.frame.Options,
    clock: Clock,
) -> Numbers:
    """Picks `count` linear filters of an `observed_field`, with one chain for each key."""
    bank, seeds = whole.filters, np.arange(len(keys))
    observed, ranges = np.asarray(whole.observed), np.asarray(whole.features.ranges)
    learn = algorithm.batched(functools.partial(algorithm.learn, steps=steps, options=options))

    def part(chosen: np.ndarray, potentials: np.ndarray) -> fj.frame.Model:
        filters = [bank[k] for k in chosen]
        model = fj.frame.from_filters(
            filters, potentials, ranges[chosen], levels=LEVELS, basis=whole.basis
        )
        return dataclasses.replace(model, observed=observed[chosen])  # type: ignore[arg-type]

    def distances(images: np.ndarray) -> np.ndarray:
        found = np.stack([fj.frame.histograms(whole, image) for image in images])
        return np.asarray(fj.histograms.distance(found, observed[None]))

    images = [np.stack([algorithm.white_noise(key, (side, side), LEVELS) for key in keys])]
    errors, taken = [distances(images[0])], []
    chosen, potentials = np.zeros((len(keys), 0), int), np.zeros((len(keys), 0, BINS))
    for stage in clock.each(range(count), "picks"):
        free = errors[-1].copy()
        np.put_along_axis(free, chosen, -1, axis=1)
        chosen = np.column_stack([chosen, free.argmax(axis=1)])
        potentials = np.pad(potentials, [(0, 0), (0, 1), (0, 0)])
        models = fj.frame.stack([*map(part, chosen, potentials)])
        run = learn(jax.vmap(jax.random.fold_in, (0, None))(keys, stage), models, images[-1])
        potentials = run.potentials
        images.append(run.image)
        taken.append(run.steps)
        errors.append(distances(run.image))

    table = np.stack(errors, axis=1)
    stages, unpicked = np.arange(chosen.shape[1])[None], np.ones((len(keys), len(bank)), bool)
    np.put_along_axis(unpicked, chosen, False, axis=1)
    return {
        "picks": [[whole.names[k] for k in each] for each in chosen],
        "error_at_pick": table[seeds[:, None], stages, chosen],
        "error_after": table[seeds[:, None], stages + 1, chosen],
        "unpicked_error": table.mean(axis=2, where=unpicked[:, None]),
        "steps": np.stack(taken, axis=1),
        "observed": observed[chosen],
        "histograms": run.histograms,
        "potentials": potentials,
        "pictures": {"chains": np.stack(images, axis=1)},
    }
