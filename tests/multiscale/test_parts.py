"""The sampler's kernels, against plain NumPy and closed forms."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import frame_jax as fj
from frame_jax._signal import clustering
from frame_jax.multiscale import descent, features, schedule
from frame_jax.multiscale.geometry import passes, torus, windows
from frame_jax.multiscale.statistics import transport, waves
from frame_jax.multiscale.values import tone

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("count", [1, 5, 1024])
def test_labels_are_the_nearest_centres(count):
    centres = RNG.standard_normal((count, 6)).astype(np.float32)
    rows = np.vstack([RNG.standard_normal((300, 6)), centres[-1:]]).astype(np.float32)
    labels = clustering.label_all(rows, centres.T, 0.5 * (centres**2).sum(1))
    distances = np.square(rows[:, None] - centres).sum(2)
    np.testing.assert_allclose(distances[np.arange(301), labels], distances.min(1), rtol=3e-4)


def test_k_means_finds_separate_clusters():
    truth = 10 * np.eye(3, dtype=np.float32)
    rows = np.tile(truth, (100, 1)) + RNG.normal(0, 0.1, (300, 3))
    centres, labels, errors = clustering.k_means(rows, 4, used=3)
    np.testing.assert_array_equal(labels, np.arange(300) % 3)
    np.testing.assert_allclose(centres[:3], rows.reshape(100, 3, 3).mean(0), atol=1e-4)
    assert errors[-1] == pytest.approx(0.03, rel=0.15)


def test_both_ways_of_adding_rows_agree(monkeypatch):
    rows, labels = RNG.random((700, 3), np.float32), RNG.integers(5, size=700)
    expected = [rows[labels == label].sum(0) for label in range(5)]
    for platform in ("cpu", "default"):
        monkeypatch.setattr(jax.lax, "platform_dependent", lambda p=platform, **ways: ways[p]())
        found = clustering.add_rows(jnp.zeros((5, 3)), labels, rows)
        np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_transport_between_normals_is_the_linear_map():
    responses = RNG.normal(0.5, 2, (50_000, 1)).astype(np.float32)
    quantiles = stats.norm.ppf(special.expit(np.linspace(-9, 9, 97)))[None].astype(np.float32)
    counts = transport.counts_of(responses, np.ones(50_000, bool))
    moved = responses + transport.displacement(transport.plan(counts, quantiles), responses)
    inner = np.abs(responses - 0.5) < 5
    np.testing.assert_allclose(moved[inner], (responses[inner] - 0.5) / 2, atol=0.05)


class Copy(NamedTuple):
    """A statistic whose change of a window is the window."""

    def measure(self, windows, counted, multipliers):
        return None, None

    def compare(self, tally, multipliers):
        return None, None

    def correct(self, windows, notes, plan):
        return windows


@jax.jit
def pasted(canvas, size, stride, seed):
    placed = windows.Grid(torus.Torus(size, canvas.shape, None), stride, seed)
    plane = canvas.reshape(16, 32)
    totals, _ = passes.correction(placed, plane, jnp.zeros((16, 32), jnp.int32), [Copy()], [None])
    return totals.reshape(canvas.shape) / torus.SCALE, placed.corners(jnp.arange(64)), placed.count


@settings(deadline=None, derandomize=True, max_examples=25)
@given(st.integers(1, 16), st.integers(1, 16), st.integers(2, 4), st.integers(0, 2**32 - 1))
def test_windows_wrap_on_the_torus_and_paste_back(height, width, stride, seed):
    canvas, size = RNG.random((16, 16, 2), np.float32), np.array([height, width], np.int32)
    found, corners, count = jax.device_get(pasted(canvas, size, stride, np.uint32([seed, 3])))
    assert count == -(-height // stride) * -(-width // stride)
    expected = np.zeros_like(canvas)
    for y, x in np.transpose(corners)[:count]:
        place = np.ix_((y + np.arange(8)) % height, (x + np.arange(8)) % width)
        np.add.at(expected, place, canvas[place])
    expected /= count * 64 / (height * width)
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-4)


def test_under_a_lattice_that_is_settled_a_change_keeps_the_means_of_its_windows():
    explained = np.float32([[0.3, 0.7, 0.9, 0.5, 0, 0, 0, 0]])
    np.testing.assert_allclose(waves.anchors(explained)[0, :4], [0.9**4, 0.9**4, 0.5**4, 0], 1e-6)

    canvas = RNG.random((8, 8, 2), np.float32)
    placed = windows.Grid(torus.Torus(jnp.array([8, 8]), canvas.shape, None), 2, np.uint32([1, 2]))
    start = jnp.asarray(canvas.reshape(8, 16)), jnp.zeros((8, 16), jnp.int32)
    totals, _ = jax.jit(lambda: passes.correction(placed, *start, [Copy()], [None], anchor=0.75))()
    # On a torus of one window, every window has the image's mean.
    expected = canvas - 0.75 * canvas.mean(axis=(0, 1))
    np.testing.assert_allclose(totals.reshape(8, 8, 2) / torus.SCALE, expected, atol=1e-3)


@jax.jit
def halved_and_restored(canvas, size):
    place, plane = torus.Torus(size, canvas.shape, None), canvas.reshape(len(canvas), -1)
    return [x.reshape(canvas.shape) for x in (place.reduce(plane), place.restore(plane))]


@settings(deadline=None, derandomize=True, max_examples=25)
@given(st.integers(1, 256), st.integers(1, 128))
def test_resampling_by_blocks_is_that_of_the_whole_torus(height, width):
    canvas, (rows, columns) = (
        RNG.random((256, 128, 3), np.float32),
        (-(-height // 2), -(-width // 2)),
    )
    small, large = jax.device_get(halved_and_restored(canvas, np.int32([height, width])))
    half = fj.pyramids.halve(canvas[:height, :width])
    np.testing.assert_allclose(small[:rows, :columns], half, atol=1e-4)
    whole = fj.pyramids.enlarge(canvas[:rows, :columns], (height, width))
    np.testing.assert_allclose(large[:height, :width], whole, atol=1e-4)


def test_histograms_are_matched_by_counting_as_by_sorting_and_ties_stay_tied():
    values = np.float32(RNG.standard_t(3, (20_000, 1))).round(2)
    uniform = tone.learn(RNG, np.linspace(0, 1, 4096)[:, None])
    found = np.ravel(tone.finish(uniform, values[None]))
    np.testing.assert_allclose(found, stats.rankdata(values[:, 0]) / 20_000, atol=0.004)
    assert len(np.unique(found)) <= len(np.unique(values))


def drawn(seed, step=0, canvas=(256, 256, 1), size=(256, 256)):
    where = torus.Torus(np.int32(size), canvas, None)
    seeds = descent.seeds_of(jnp.array(seed, jnp.uint32), schedule.Step(step, *[None] * 7))
    noise = windows.white_noise(seeds[2], torus.Block(where, [0, 0], canvas[:2]))
    return jax.device_get((noise, windows.hashed(seeds[0], jnp.arange(2048))))


@pytest.mark.parametrize(("seed", "step"), [((5, 8), 0), ((6, 7), 0), ((5, 7), 1)])
def test_the_noise_is_white_and_either_half_of_the_seed_changes_every_draw(seed, step):
    (one, jitter), (other, other_jitter) = drawn((5, 7)), drawn(seed, step)
    assert np.unpackbits((jitter ^ other_jitter).view(np.uint8)).mean() == pytest.approx(0.5, 0.02)
    assert abs(one.mean()) < 0.02
    assert one.std() == pytest.approx(1, abs=0.02)
    own, cross = (np.fft.ifft2(np.fft.fft2(one) * np.fft.fft2(x).conj()).real for x in (one, other))
    assert np.abs(own.ravel()[1:]).max() < 0.025 * one.size
    assert np.abs(cross).max() < 0.025 * one.size


def test_the_draws_do_not_depend_on_the_canvas():
    small, large = (drawn((5, 7), 3, (side, side, 3), (40, 50)) for side in (64, 128))
    np.testing.assert_array_equal(small[0][:40, :150], large[0][:40, :150])


def test_each_window_takes_any_of_the_four_places_in_its_cell_independently():
    placed = windows.Grid(
        torus.Torus(np.int32([256, 256]), (256, 256, 1), None), 2, np.uint32([0, 7])
    )
    y, x = placed.corners(jnp.arange(128**2))
    np.testing.assert_array_equal(y // 2 * 128 + x // 2, np.arange(128**2))
    places = y % 2 * 2 + x % 2
    assert stats.chisquare(np.bincount(4 * places[::2] + places[1::2], minlength=16)).pvalue > 0.01


def test_every_pixel_of_a_torus_has_its_window():
    image = RNG.random((9, 11, 2), np.float32)
    found = features.windows_of(image, "wrap").reshape(9, 11, -1)
    for y, x in np.ndindex(9, 11):
        expected = np.roll(image, (4 - y, 4 - x), (0, 1))[:8, :8]
        np.testing.assert_array_equal(found[y, x], expected.ravel())


@settings(derandomize=True)
@given(st.integers(1, 9000), st.integers(1, 9000))
def test_a_plan_fits_its_canvas_and_its_table(height, width):
    rows, columns = torus.capacity((height, width))
    assert height <= rows <= max(64, 2 * height)
    assert width <= columns <= max(64, 2 * width)
    plan = schedule.plan(schedule.octave_sizes((height, width), 8), 1.0, from_noise=True)
    assert len(plan) <= 8
    assert plan[-1].size == (height, width)
