import dataclasses
import os
import subprocess
import sys
from pathlib import Path

import chex
import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, spatial, stats

import frame_jax as fj
from frame_jax.multiscale import SampleOptions, descent, schedule
from frame_jax.multiscale.geometry import program

KEY = jax.random.key(1)
QUICK = SampleOptions(effort=np.float64(0.25))


def draw(model, shape=(64, 64), key=KEY, **arguments):
    return np.asarray(fj.sample(key, model, shape, **arguments))


def best_correlation(first, second):
    one, other = (np.fft.fft2((x - x.mean())[..., 0] / x.std()) for x in (first, second))
    return np.fft.ifft2(one * other.conj()).real.max() / first.size


@pytest.mark.slow
def test_discs_come_out_as_separate_discs(disc_model, make):
    exemplar, specks = make.discs((96, 96)), []
    for seed in range(1, 5):
        sample = draw(disc_model, key=jax.random.key(seed))
        labels, _ = ndimage.label(np.tile(sample[..., 0] > 0.5, (3, 3)))
        areas = np.bincount(labels.ravel())[np.unique(labels[64:128, 64:128])[1:]]
        # A sample packs fewer discs, which grow to make up the histogram, rather than leave specks.
        assert areas[(areas > 20) & (areas < 55)].sum() > 0.9 * areas.sum()
        assert stats.wasserstein_distance(sample.ravel(), exemplar.ravel()) < 0.002
        specks.append(np.count_nonzero(areas < 5))
    # Nine samples in ten have no speck, but about one in 300 has several.
    assert np.median(specks) <= 1 and np.mean(specks) <= 3


@pytest.mark.slow
def test_a_gaussian_field_keeps_its_correlations_across_the_seam(make):
    sample = draw(make.model(make.clouds((128, 128), sigma=(1, 2))))[..., 0]
    found = np.fft.ifft2(np.abs(np.fft.fft2(sample - sample.mean())) ** 2).real / sample.size
    y, x = np.indices((4, 6))
    np.testing.assert_allclose(found[:4, :6], np.exp(-(y**2) / 4 - x**2 / 16), atol=0.08)
    for axis in (0, 1):
        steps = np.square(sample - np.roll(sample, 1, axis)).mean(1 - axis)
        assert steps[0] < 2.5 * steps.mean()


@pytest.mark.slow
def test_stripes_keep_their_period_and_direction(stripe_model):
    samples = np.array([draw(stripe_model, key=key)[..., 0] for key in jax.random.split(KEY, 7)])
    power = np.abs(np.fft.fft2(samples - samples.mean())) ** 2
    power /= power.sum(axis=(1, 2), keepdims=True)
    # Now and then two phases meet in a fault, which spreads the peak to its neighbours.
    assert (2 * power[:, -2:, 6:11].sum((1, 2)) + 2 * power[:, :3, 6:11].sum((1, 2))).min() > 0.85
    assert np.median(2 * power[:, 0, 8]) > 0.9


def test_a_seed_fixes_the_bits_and_another_gives_a_new_layout(make):
    exemplar = make.discs()
    model = make.model(exemplar)
    first, other = draw(model), draw(model, key=jax.random.key(2))
    np.testing.assert_array_equal(first, draw(make.model(exemplar)))
    assert best_correlation(first, other) < 0.5
    assert best_correlation(first, exemplar) < 0.5


@pytest.mark.slow
def test_a_key_gives_the_same_bits_inside_a_caller_s_jit():
    script = """
import jax, numpy as np, frame_jax as fj
from skimage import data
key = jax.random.key(0)
model = fj.multiscale.fit(key, data.brick()[:96, :96])[0]
draw = lambda key, model: fj.sample(key, model, (136, 40))
np.testing.assert_allclose(jax.jit(draw)(key, model), draw(key, model), atol=1e-6)
"""
    # The tests' own flags would hide a difference in the compiler's options.
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"XLA_FLAGS": ""}, check=True)


def test_keys_that_share_32_bits_give_different_layouts(disc_model):
    keys = [jax.random.wrap_key_data(np.uint32(words)) for words in ([5, 7], [5, 8], [6, 7])]
    first, *others = (draw(disc_model, key=key) for key in [*keys, jax.random.key(7, impl="rbg")])
    assert max(best_correlation(first, other) for other in others) < 0.5


def test_init_gives_the_layout(disc_model, make):
    init = make.discs(seed=5)
    assert np.corrcoef(draw(disc_model, init=init).ravel(), init.ravel())[0, 1] > 0.6
    with pytest.raises(fj.InputError, match="init"):
        draw(disc_model, (32, 32), init=init)


@pytest.mark.slow
@settings(deadline=None, derandomize=True, max_examples=8)
@given(
    st.sampled_from([32, 53]),
    *[st.sampled_from([1, 2, 7, 31, 53])] * 3,
    st.sampled_from([1e-6, 1.0, 1e6]),
)
def test_any_sizes_and_any_range_work(columns, rows, height, width, scale):
    exemplar = np.float32(scale * np.random.default_rng(0).standard_normal((rows, columns)))
    sample = draw(fj.multiscale.fit(KEY, exemplar)[0], (height, width), options=QUICK)
    assert (sample.shape, sample.dtype) == ((height, width, 1), np.float32)
    assert exemplar.min() <= sample.min() <= sample.max() <= exemplar.max()


@pytest.mark.parametrize("colour", [[0.0], [0.3, 0.6, 0.9]])
def test_a_constant_gives_a_constant(colour, make):
    exemplar = np.broadcast_to(np.float32(colour), (64, 64, len(colour)))
    np.testing.assert_array_equal(draw(make.model(exemplar), options=QUICK), exemplar)


def test_a_hot_pixel_does_not_spoil_the_texture(make):
    exemplar = make.stripes((128, 128))
    exemplar[5, 5] = 1e9
    assert draw(make.model(exemplar)).mean(axis=0).std() > 0.18


def test_sixteen_bits_are_kept(make):
    model = make.model(np.uint16(30000 + 40 * make.clouds((64, 64))))
    assert model.dtype == "uint16"
    assert len(np.unique(np.rint(draw(model) * 65535))) > 150


@pytest.mark.slow
def test_no_hue_is_invented(make):
    palette = np.float32([[0.9, 0.1, 0.1], [0.1, 0.8, 0.1], [0.1, 0.2, 0.9]])
    labels = np.argmax([make.clouds((64, 64), seed, 3) for seed in range(3)], axis=0)
    exemplar = palette[labels] + np.random.default_rng(0).normal(0, 0.01, (64, 64, 3))
    sample = draw(make.model(exemplar)).reshape(-1, 3)
    distances, nearest = spatial.KDTree(palette).query(sample)
    assert (distances < 0.1).mean() > 0.998
    np.testing.assert_allclose(
        np.bincount(nearest) / 4096, np.bincount(labels.flat) / 4096, atol=0.03
    )


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "palette", [[[0], [7], [255]], [[255, 0, 0], [0, 255, 0], [0, 0, 255], [255, 255, 255]]]
)
def test_labels_keep_their_values_and_their_shares(palette, make):
    fields = [make.clouds((64, 64), seed, 2) + seed / 2 for seed in range(len(palette))]
    exemplar = np.uint8(palette)[np.argmax(fields, axis=0)]
    sample = draw(make.model(exemplar))
    (old, before), (new, after) = (
        np.unique(image.reshape(4096, -1), axis=0, return_counts=True)
        for image in (exemplar / np.float32(255), sample)
    )
    np.testing.assert_array_equal(new, old)
    np.testing.assert_allclose(after / 4096, before / 4096, atol=0.01)


@pytest.mark.slow
def test_sampling_works_under_jit_vmap_and_scan_with_strict_types(stripe_model):
    @jax.jit
    def batches(model, keys):
        one = jax.vmap(lambda key: fj.sample(key, model, (24, 32), options=QUICK))
        return jax.lax.scan(lambda _, row: (None, one(row)), None, keys)[1]

    with jax.numpy_rank_promotion("raise"):
        samples = np.asarray(batches(stripe_model, jax.random.split(KEY, (2, 2))))
    assert samples.shape == (2, 2, 24, 32, 1)
    assert len(np.unique(samples.reshape(4, -1), axis=0)) == 4
    assert samples.mean(axis=2).std(axis=2).min() > 0.15


@pytest.mark.slow
def test_one_program_serves_every_model_size_and_effort(disc_model, stripe_model, monkeypatch):
    chex.clear_trace_counter()
    monkeypatch.setattr(descent, "advance", chex.assert_max_traces(descent.advance, n=1))
    model = dataclasses.replace(disc_model, long_range=stripe_model.long_range)
    draw(model, (256, 64), options=QUICK)
    for shape in [(40, 152), (700, 9), (130, 1024)]:
        draw(stripe_model, shape, options=SampleOptions(effort=0.1))


def test_progress_rises_to_its_total_and_changes_no_pixel(stripe_model, monkeypatch):
    monkeypatch.setattr(program, "_WINDOWS_A_REPORT", 4000)
    reports = []
    np.testing.assert_array_equal(draw(stripe_model, callback=reports.append), draw(stripe_model))
    done = [each.done for each in reports]
    assert done == sorted(done) and done[-1] == reports[0].total
    assert len(set(done)) > 8
    with pytest.raises(fj.InputError, match="callback"):
        jax.jit(lambda key: fj.sample(key, stripe_model, (8, 8), callback=print))(KEY)


@pytest.mark.slow
def test_a_sample_that_is_measured_in_part_has_the_same_correlations(make):
    sample = draw(make.model(make.clouds((128, 128), sigma=(1, 2))), (384, 400))[..., 0]
    found = np.fft.ifft2(np.abs(np.fft.fft2(sample - sample.mean())) ** 2).real / sample.size
    y, x = np.indices((4, 6))
    np.testing.assert_allclose(found[:4, :6], np.exp(-(y**2) / 4 - x**2 / 16), atol=0.08)


@pytest.mark.slow
def test_a_model_of_format_version_1_still_draws_its_stripes():
    model = fj.load(Path(__file__).parents[1] / "io/version1/multiscale.npz")
    assert model.long_range is None
    power = np.abs(np.fft.rfft(draw(model, (56, 56))[..., 0], axis=1)[:, 1:]) ** 2
    # The model's covariance has its second peak at a lag of 6.2, which makes 9 periods in 56.
    assert power.mean(axis=0)[7:10].sum() > 0.7 * power.mean(axis=0).sum()


@pytest.mark.slow
def test_the_canvas_changes_only_the_rounding(disc_model, monkeypatch):
    options = SampleOptions(effort=0.02)
    shared = draw(disc_model, (528, 512), options=options)
    plan = schedule.plan(schedule.octave_sizes((528, 512), 3), 1.0, from_noise=True)
    coarsest, middle, finest = (each.room for each in schedule.placed(plan, True))
    assert coarsest != middle == finest
    monkeypatch.setattr(schedule, "_SHARED_SIDE", 0)
    assert len(disc_model.octaves) == 3
    assert np.abs(draw(disc_model, (528, 512), options=options) - shared).mean() < 0.002
