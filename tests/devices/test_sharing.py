"""Batches, chains and single images on 4 virtual devices."""

import dataclasses
import re
from typing import NamedTuple

import jax
import jax.numpy as jnp
import lowering
import numpy as np
import pytest
import references
from enumeration import assert_exact, field, hole, nested

import frame_jax as fj
from frame_jax._base import parallel
from frame_jax.field.conversion import to_maxent
from frame_jax.field.gibbs import running
from frame_jax.field.gibbs.strips import StripSampler
from frame_jax.multiscale import goals, schedule
from frame_jax.multiscale.geometry import passes, program, torus, windows

KEY = jax.random.key(0)


@pytest.mark.parametrize("count", [1, 4, 7])
def test_a_spread_batch_is_a_plain_loop(devices, count):
    def work(key, scale, table):
        return {"draw": scale * jax.random.normal(key, (2,)), "sum": table.sum() + scale}

    keys, scales = jax.random.split(KEY, count), np.arange(count, dtype=np.float32)
    found = fj.spread(work, in_axes=(0, 0, None), devices=devices)(keys, scales, np.ones(3))
    assert found["draw"].sharding.device_set == set(devices)
    np.testing.assert_array_equal(found["sum"], 3 + scales)
    expected = [x * jax.random.normal(key, (2,)) for key, x in zip(keys, scales, strict=True)]
    np.testing.assert_allclose(found["draw"], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("settings", "arguments", "cause"),
    [
        ({"devices": 4}, [np.ones(2)], "list of different devices"),
        ({"devices": []}, [np.ones(2)], "list of different devices"),
        ({"in_axes": [1]}, [np.ones(2)], "in_axes"),
        ({}, [np.ones(2), np.ones(3)], "one length"),
        ({}, [np.ones(0)], "one length"),
    ],
)
def test_a_bad_batch_is_refused(settings, arguments, cause):
    with pytest.raises(fj.InputError, match=cause):
        fj.spread(lambda *x: x, **settings)(*arguments)


@pytest.mark.parametrize("height", [12, 13, 15])
def test_halos_hold_the_neighbouring_rows_of_the_torus(devices, height):
    strips, whole = parallel.Strips(4, 3), jnp.arange(height)

    def work(whole):
        rows = jnp.arange(strips.capacity(height)) - 3
        cut = strips.cut(whole, height, len(rows))
        own = strips.own(height)[1]
        renewed = strips.exchange(jnp.where((rows >= 0) & (rows < own), cut, -1), height)
        wrong = parallel.total(((renewed != cut) & (rows < own + 3)).sum())
        return wrong, strips.join(renewed, height, height)

    wrong, joined = jax.jit(parallel.on_each(work, tuple(devices)))(whole)
    assert wrong == 0
    np.testing.assert_array_equal(joined, whole)


# Strips begin at rows 0, 8, 17 and 26, and their lower halves at 4, 12, 21 and 30.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "rows", "boundary"),
    [
        (lambda: field([(3, 2)], 2, strength=1.5), (33, 34, 0, 1, 3, 4, 16, 17), "wrap"),
        (
            lambda: nested(2, [(2, 1)], [(1, 0)], base=field([(2, 1)], 2)),
            (34, 0, 7, 8, 9, 21),
            "valid",
        ),
    ],
)
def test_a_split_chain_matches_enumeration_across_its_cuts(devices, build, rows, boundary):
    model, shape = build(), (35, 2)
    assert running.plan("gibbs", model, np.zeros(shape), boundary, devices)[1] is not None
    mask = hole(shape, *((row, 0) for row in rows))
    assert_exact(model, shape, {"mask": mask, "boundary": boundary, "devices": devices}, 2000)


@pytest.mark.slow
def test_a_split_surrogate_chain_matches_enumeration_across_its_cuts(devices):
    def run(key, model, image, sweeps, mask):
        settings = {"kind": "surrogate", "temperature": 1.0, "boundary": "wrap", "mask": mask}
        return running.run_with(key, model, image, sweeps, devices=devices, **settings)

    mask = hole((35, 2), *((row, 0) for row in (34, 0, 3, 4, 16, 17)))
    assert_exact(field([(3, 2), (2, 1)], 2, analysers=[0]), (35, 2), {"mask": mask}, 600, run)


@pytest.mark.slow
def test_a_split_ising_ring_has_its_closed_form_at_every_row(devices):
    model = fj.frame.from_filters([[[1], [-1]]], [[1.5, 0, 1.5]], [(-1, 1)], levels=2)
    image = np.asarray(fj.gibbs.run(KEY, model, np.zeros((43, 4000)), 60, devices=devices))
    unequal = (image != np.roll(image, 1, axis=0)).mean(axis=(1, 2))
    np.testing.assert_allclose(unequal, 1 / (1 + np.exp(1.5)), atol=0.025)


def test_a_split_chain_counts_each_site_once(devices):
    model, shape = nested(3, [(-2, 1)], base=field([(3, 2)], 3)), (37, 9)
    padded, split, layout = running.plan("gibbs", model, np.zeros(shape), "valid", devices)
    whole = to_maxent(padded, layout, region=jnp.array([0, 0, *shape]))

    def work(levels):
        strip = split.strips.cut(levels, 37, split.strips.capacity(37))
        strip, seen = StripSampler(whole.sampler, split).step(KEY, whole, strip)
        return split.strips.join(strip, 37, 37), seen

    before = np.random.default_rng(0).integers(3, size=shape, dtype=np.int32)
    after, seen = jax.device_get(jax.jit(parallel.on_each(work, split.devices))(before))
    assert seen.changed == (after != before).sum() > 100
    assert 4 * seen.part_sites == 35 * 8
    pairs = np.bincount((3 * after[2:, :-1] + after[:-2, 1:]).ravel(), minlength=9)
    np.testing.assert_allclose(seen.statistics[1][0], pairs / pairs.sum(), atol=1e-6)
    expected = fj.frame.histograms(model, after / 2, boundary="valid")[0, :5]
    np.testing.assert_allclose(seen.statistics[0][0], expected, atol=1e-5)


@pytest.mark.slow
def test_a_fit_with_shared_chains_is_the_fit_on_one_device_and_samples_in_strips(devices):
    image = references.stripes((48, 48)).T
    options = fj.frame.Options(
        bank=[[[1], [-1]], [[1, -1]]], pursue=False, final_steps=40, chain_shape=(24, 24)
    )
    shared, _ = fj.frame.fit(KEY, image, options=options, devices=devices)
    alone, _ = fj.frame.fit(KEY, image, options=dataclasses.replace(options, chains=4))
    np.testing.assert_allclose(shared.potentials, alone.potentials, atol=1e-4)
    sample = fj.sample(KEY, shared, (70, 64), devices=devices)
    assert sample.sharding.device_set == set(devices)
    assert fj.histograms.distance(fj.frame.histograms(shared, sample), shared.observed).max() < 0.06


@pytest.fixture(scope="module")
def multiscale_model():
    options = fj.multiscale.Options(textons=32, filters=16, octaves=3)
    waves = np.sin(np.arange(96) / 2)[:, None] + np.sin(np.arange(96) / 1.6)
    return fj.multiscale.fit(
        KEY, waves + np.random.default_rng(0).normal(0, 0.3, (96, 96)), options=options
    )[0]


@pytest.mark.slow
def test_a_sample_is_split_only_at_its_fine_octaves(devices, multiscale_model):
    options = fj.multiscale.SampleOptions(effort=0.3)
    whole, split = (
        np.asarray(fj.sample(KEY, multiscale_model, (200, 40), options=options, devices=used))
        for used in (None, devices[:2])
    )
    assert np.corrcoef(whole.ravel(), split.ravel())[0, 1] > 0.9


class Count(NamedTuple):
    """A statistic that remembers how many windows were measured."""

    def measure(self, windows, counted, multipliers):
        return counted.sum(), None

    def compare(self, tally, multipliers):
        return None, tally.sums

    def correct(self, windows, notes, plan):
        return windows


@pytest.mark.parametrize("platform", ["cpu", "gpu"])
def test_strips_measure_every_window_once(devices, monkeypatch, platform):
    monkeypatch.setattr(jax, "default_backend", lambda: platform)

    def measured(plane):
        strips = parallel.Strips(4, torus.HALO)
        grid = windows.Grid(
            torus.Torus(jnp.array([512, 64]), (256, 64, 1), strips), 2, np.uint32([1, 2])
        )
        return passes.correction(grid, plane, jnp.int32(plane), [Count()], [None])[1][0]

    assert jax.jit(parallel.on_each(measured, tuple(devices)))(jnp.zeros((256, 64))) == 256 * 32


@pytest.mark.slow
@pytest.mark.parametrize("count", [2, 4])
def test_split_multiscale_steps_are_those_of_one_device(devices, multiscale_model, count):
    sizes = [(104 * count + 3, 21), (52 * count + 2, 11)]
    # More steps would amplify the rounding, once it has changed one window's label.
    stage = schedule.plan(sizes, 0.1, from_noise=True)[1]._replace(steps=2, room=(512, 64))
    coarse = np.random.default_rng(0).normal(size=(*sizes[1], 1)).astype(np.float32)
    seed, canvas = np.uint32([7, 9]), coarse
    # Tails heavier than the sample's, so that the widest windows have something to correct.
    ridges = np.float32(np.broadcast_to(np.linspace(-2, 2, 97) ** 3, (8, 56, 97)))
    structure = dataclasses.replace(multiscale_model.long_range, ridges=ridges)
    model = dataclasses.replace(multiscale_model, long_range=structure)
    goal = goals.goal_of([model])._replace(structures=goals.structures_of([model], seed, sizes[0]))
    assert len(goal.structures) == 3
    whole, split = (
        program.descend(seed, goal, canvas, [stage._replace(devices=used)])
        for used in ((), tuple(devices[:count]))
    )
    whole, split = (np.asarray(each)[: sizes[0][0], :21] for each in (whole, split))
    assert whole.std() > 0.5
    np.testing.assert_allclose(split, whole, atol=2e-3)


@pytest.mark.slow
def test_only_halos_pass_between_neighbours_and_it_lowers_for_cuda(devices, multiscale_model):
    def exchanged(function):
        text = lowering.for_cuda(function, KEY)
        return re.findall(r"collective_permute.*-> tensor<(\w+)>", text)

    model, image = field([(5, 3)], 4), np.zeros((64, 20), np.float32)
    assert (
        exchanged(lambda x: fj.gibbs.run(x, model, image, 1, devices=devices)) == ["4x20xui8"] * 2
    )
    found = exchanged(lambda x: fj.sample(x, multiscale_model, (384, 64), devices=devices))
    assert sorted(found) == ["48x64xf32"] * 4


def test_a_family_that_cannot_be_split_says_so(devices):
    model = fj.mrf.fit_gaussian(references.stripes((32, 32)), radius=1)
    with pytest.raises(fj.InputError, match="spread"):
        fj.sample(KEY, model, (512, 8), devices=devices)


def test_no_matrices_are_factorised_in_a_batch(devices, multiscale_model):
    """A CPU waits for other threads to do a batch: for ever, if each thread is a waiting device."""
    draw = jax.jit(lambda key: fj.sample(key, multiscale_model, (256, 64), devices=devices))
    text = draw.trace(KEY).lower(lowering_platforms=("cpu",)).as_text()
    assert "stablehlo.while" in text and "@lapack" not in text
