"""Small random fields, and a test of a chain against full enumeration of their energy."""

import dataclasses
import itertools

import jax
import numpy as np
from scipy import special, stats

import frame_jax as fj
from frame_jax.field.gibbs import algorithm

CHAINS = 8000
SIGNIFICANCE = 1e-4


def field(sizes, levels, *, analysers=(), strength=0.8, **options):
    rng = np.random.default_rng(len(sizes) + levels)
    kernels = [rng.normal(size=size) for size in sizes]
    for place in analysers:
        kernels[place] = kernels[place] + 1j * rng.normal(size=sizes[place])
    kernels = [kernel / np.linalg.norm(kernel) for kernel in kernels]
    ranges = [(0, 1.5) if np.iscomplexobj(kernel) else (-1, 1) for kernel in kernels]
    potentials = strength * rng.normal(size=(len(sizes), 5))
    return fj.frame.from_filters(kernels, potentials, ranges, levels=levels, **options)


def nested(levels, *shapes, kind="levels", base=None):
    rng = np.random.default_rng(levels)
    cliques = [fj.nested.Clique([(0, 0), *offsets], kind) for offsets in shapes]
    tables = [0.5 * rng.normal(size=each.codes(levels)) for each in cliques]
    return fj.nested.from_cliques(cliques, tables, levels=levels, base=base)


def star(radius):
    return [(y * radius, x * radius) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]


def every_image(start, mask, levels):
    images = np.repeat(start[None], levels ** mask.sum(), axis=0)
    images[:, mask] = list(itertools.product(range(levels), repeat=mask.sum()))
    return images


def probabilities(model, images, temperature=1.0, boundary="wrap"):
    values = (images / (model.levels - 1)).astype(np.float32)
    energies = jax.vmap(lambda x: fj.energy(model, x, boundary=boundary))(values)
    return special.softmax(-np.asarray(energies, float) / temperature)


def p_value(states, expected):
    """Pearson's test, with the rare states pooled."""
    found = np.bincount(states, minlength=len(expected))
    expected = expected * len(states)
    rare = expected < 5
    rare[np.argsort(expected)[: rare.sum() + 1]] = True
    pooled = [np.append(x[~rare], x[rare].sum()) for x in (found, expected)]
    return stats.chisquare(*pooled).pvalue


def hole(shape, *places):
    mask = np.zeros(shape, bool)
    mask[*np.transpose(places)] = True
    return mask


def by_surrogate(**settings):
    """A function like `gibbs.run` that sweeps with a `SurrogateSampler`."""

    def run(key, model, image, sweeps, *, mask=None, temperature=1.0, boundary="wrap"):
        state = fj.gibbs.init(model, image, boundary=boundary)
        sampler = fj.gibbs.SurrogateSampler(sweeps, temperature, state.region, **settings)
        whole = dataclasses.replace(fj.frame.as_maxent(model), sampler=sampler)
        return model.palette[algorithm.run_sweeps(key, whole, state, mask).levels]

    return run


def assert_exact(model, shape, options, chains=CHAINS, run=fj.gibbs.run):
    mask = options.get("mask", np.ones(shape, bool))
    start = np.random.default_rng(0).integers(model.levels, size=shape)
    laws = {key: value for key, value in options.items() if key not in ("mask", "devices")}
    expected = probabilities(model, every_image(start, mask, model.levels), **laws)

    def chain(key):
        return run(key, model, start / (model.levels - 1), 30, **options)

    ends = jax.vmap(chain)(jax.random.split(jax.random.key(1), chains))
    ends = np.rint(np.asarray(ends)[..., 0] * (model.levels - 1)).astype(int)
    assert (ends[:, ~mask] == start[~mask]).all()
    states = np.ravel_multi_index(ends[:, mask].T, (model.levels,) * mask.sum())
    assert p_value(states, expected) > SIGNIFICANCE
    assert p_value(states, np.full_like(expected, 1 / len(expected))) < SIGNIFICANCE
