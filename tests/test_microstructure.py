"""The measures agree with plain loops, with closed forms and with porespy."""

import functools
import itertools

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from frame_jax import InputError
from frame_jax import microstructure as ms

close = functools.partial(np.testing.assert_allclose, rtol=1e-6, atol=1e-7)


def blobs(shape, cuts=(0.3,), seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1.5)
    return np.digitize(field, np.quantile(field, cuts))


def lines(labels, axis, lag, boundary):
    """The labels along every line of `lag + 1` sites."""
    side, rows = labels.shape[axis], np.moveaxis(labels, axis, -1)
    starts = range(side if boundary == "wrap" else side - lag)
    return np.array(
        [
            [row[(x + k) % side] for k in range(lag + 1)]
            for row in rows.reshape(-1, side)
            for x in starts
        ]
    )


def flooded(labels, axis, end, boundary):
    """The sites that can be reached from one end of an axis without a change of phase."""
    waiting = [x for x in np.ndindex(labels.shape) if x[axis] == end]
    reached = np.zeros(labels.shape, bool)
    while waiting:
        reached[site := waiting.pop()] = True
        for along, step in itertools.product(range(labels.ndim), (-1, 1)):
            place, side = site[along] + step, labels.shape[along]
            if 0 <= place < side or (boundary == "wrap" and along != axis):
                other = (*site[:along], place % side, *site[along + 1 :])
                waiting += [other] * bool(labels[other] == labels[site] and not reached[other])
    return reached


@pytest.mark.slow
@pytest.mark.parametrize("boundary", ["valid", "wrap"])
@pytest.mark.parametrize("shape", [(5, 8), (4, 6, 5)])
@settings(deadline=None, derandomize=True, database=None, max_examples=15)
@given(seed=st.integers(0, 2**32 - 1), evenness=st.sampled_from([0.1, 1, 10]))
def test_every_measure_is_that_of_plain_loops(shape, boundary, seed, evenness):
    rng = np.random.default_rng(seed)
    labels = rng.choice(3, shape, p=rng.dirichlet([evenness] * 3))
    two_point = ms.two_point(labels, 3, lags=3, boundary=boundary)
    lineal = ms.lineal_path(labels, 3, lags=3, boundary=boundary)
    area = ms.interface_area(labels, 3, boundary=boundary)
    connected = ms.percolation(labels, 3, boundary=boundary)
    close(ms.fractions(labels, 3), [np.mean(labels == phase) for phase in range(3)])
    two_point, lineal, area, connected = map(np.asarray, (two_point, lineal, area, connected))
    for axis, phase in itertools.product(range(len(shape)), range(3)):
        for lag in range(4):
            inside = lines(labels, axis, lag, boundary) == phase
            close(two_point[phase, axis, lag], np.mean(inside[:, 0] & inside[:, -1]))
            close(lineal[phase, axis, lag], inside.all(axis=1).mean())
        pairs = [{*pair} for pair in lines(labels, axis, 1, boundary)]
        for other in range(3):
            faces = pairs.count({phase, other}) * (phase != other)
            close(area[phase, other, axis], faces / len(pairs))
        first, last = (flooded(labels, axis, end, boundary) for end in (0, shape[axis] - 1))
        own = labels == phase
        close(connected[phase, axis], np.sum(own & first & last) / max(own.sum(), 1))


def test_layers_have_their_closed_forms():
    labels = np.broadcast_to(np.arange(16) % 8 < 2, (9, 10, 16))
    lag = np.arange(9)
    overlap = np.maximum(2 - np.minimum(lag, 8 - lag), 0) / 8
    close(ms.two_point(labels, 2, lags=8, boundary="wrap")[1], [[0.25] * 9] * 2 + [overlap])
    close(ms.lineal_path(labels, 2, lags=8, boundary="wrap")[0, 2], np.maximum(6 - lag, 0) / 8)
    close(ms.interface_area(labels, 2, boundary="wrap")[0, 1], [0, 0, 1 / 4])
    close(ms.percolation(labels, 2), [[1, 1, 0]] * 2)


def test_the_staircase_of_a_ball_has_one_and_a_half_times_its_area():
    ball = np.square(np.indices((32, 32, 32)) - 15.3).sum(axis=0) < 13**2
    faces = ms.interface_area(ball, 2, boundary="wrap")[0, 1].sum() * ball.size
    assert faces * 2 / 3 == pytest.approx(4 * np.pi * 13**2, rel=0.02)


def test_a_winding_path_spans_until_it_is_cut():
    path = np.zeros((41, 40), int)
    path[::2, 1:-1] = path[1::4, -2] = path[3::4, 1] = 1
    close(ms.percolation(path, 2)[1], [1, 0])
    path[20, 20] = 0
    close(ms.percolation(path, 2)[1], [0, 0])


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "measure", [ms.fractions, ms.two_point, ms.lineal_path, ms.interface_area, ms.percolation]
)
def test_they_work_under_jit_and_vmap(measure):
    batch = np.stack([blobs((18, 20), (0.3, 0.5), seed) for seed in range(2)])
    with jax.numpy_rank_promotion("raise"):
        found = jax.jit(jax.vmap(lambda labels: measure(labels, 3)))(batch)
    assert found.dtype == np.float32
    close(found, [measure(labels, 3) for labels in batch])


def test_under_jit_a_label_out_of_range_has_no_data():
    labels = np.array([[0, 1, 256], [-1, 1, 2]])
    close(jax.jit(ms.fractions, static_argnums=1)(labels, 2), [1 / 3, 2 / 3])
    close(jax.jit(ms.interface_area, static_argnums=1)(labels, 2)[0, 1], [0, 1])


@pytest.mark.parametrize("seed", range(3))
def test_masked_sites_are_left_out_as_in_a_plain_loop(seed):
    rng = np.random.default_rng(seed)
    image = np.where(rng.random((9, 8, 1)) < 0.2, np.nan, rng.integers(2, size=(9, 8, 1)))
    labels, values = ms.to_labels(image)
    assert values.tolist() == [[0], [1]]
    close(ms.fractions(labels, 2)[1], np.nanmean(image))
    for lag in range(4):
        lines = [row[k : k + lag + 1] for row in image[..., 0] for k in range(8 - lag)]
        close(ms.two_point(labels, 2, lags=3)[1, 1, lag], np.nanmean([x[0] * x[-1] for x in lines]))
        close(ms.lineal_path(labels, 2, lags=3)[1, 1, lag], np.nanmean(np.prod(lines, axis=1)))
    close(ms.interface_area(labels, 2)[0, 1, 1], np.nanmean(abs(np.diff(image, axis=1))))
    framed, _ = ms.to_labels(
        np.pad(np.ones((4, 4, 1)), [(2, 1), (1, 3), (0, 0)], constant_values=np.nan)
    )
    close(ms.percolation(framed, 1), [[1, 1]])


def test_phases_are_numbered_in_rising_order_and_a_sample_takes_the_exemplars_numbers():
    truth = blobs((6, 7, 8), (0.3, 0.6))
    colours = np.array([[0, 9, 200], [0, 10, 0], [255, 0, 0]], np.uint8)
    labels, values = ms.to_labels(colours[truth])
    np.testing.assert_array_equal(labels, truth)
    close(values, colours / 255)
    partial = np.maximum(truth, 1)
    for given_values in (values, colours):
        labels, _ = jax.jit(ms.to_labels)(colours[partial] / np.float32(255), given_values)
        np.testing.assert_array_equal(labels, partial)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ms.fractions(np.zeros((4, 4)), 2), "float64; number the phases"),
        (lambda: ms.fractions(255 * np.eye(4, dtype=int), 2), "from 0 to 255, not from 0 to 1"),
        (lambda: ms.fractions(np.zeros((4, 4, 1), int), 2), "no axis of channels"),
        (lambda: ms.fractions(np.zeros((4, 4), int), 0), "phases is 0"),
        (lambda: ms.two_point(np.zeros((4, 9), int), 2, lags=4), "lags is 4.*from 0 to 3"),
        (lambda: ms.percolation(np.zeros((4, 4), int), 2, boundary="periodic"), "'wrap'"),
        (lambda: ms.to_labels(np.zeros((4, 4))), "channels"),
        (lambda: ms.to_labels(np.arange(256).reshape(16, 16, 1)), "over 255 values"),
        (lambda: ms.to_labels(np.full((4, 4, 1), np.nan)), "NaN"),
        (lambda: ms.to_labels(np.zeros((4, 4, 3)), [0, 1]), r"give \(phases, 3\)"),
        (lambda: jax.jit(ms.to_labels)(np.zeros((4, 4, 1))), "give their `values`"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(40, 44), (20, 22, 24)])
def test_every_measure_is_that_of_porespy(shape):
    porespy = pytest.importorskip("porespy")
    labels, axes = blobs(shape, (0.25, 0.45)), range(len(shape))
    close(ms.fractions(labels, 3), [*porespy.metrics.phase_fraction(labels).values()])
    two_point, lineal = ms.two_point(labels, 3, lags=8), ms.lineal_path(labels, 3, lags=8)
    connected, area = ms.percolation(labels, 3), ms.interface_area(labels, 3)
    assert ((connected > 0) & (connected < 1)).any()
    for phase in range(3):
        inside = labels == phase
        # Its correlation is radial. At these distances, only offsets along the axes count.
        for lag in (1, 2, 4, 8):
            bins = np.array([lag - 0.01, lag + 0.01])
            radial = porespy.metrics.two_point_correlation(inside, bins=bins)
            close(two_point[phase, :, lag].mean(), radial.probability_scaled[0], rtol=1e-5)
        for axis in axes:
            spanning = porespy.metrics.percolating_porosity(inside, axis=axis)
            close(connected[phase, axis], spanning / inside.mean())
            # This is each voxel's place in its chord, from 1.
            runs = porespy.filters.distance_transform_lin(inside, axis=axis, mode="forward")
            runs = np.moveaxis(runs, axis, 0)
            close(lineal[phase, axis], [np.mean(runs[lag:] > lag) for lag in range(9)])
            ends = np.sum(runs[1:] == 1) + np.sum((runs[:-1] > 0) & (runs[1:] == 0))
            close(area[phase, :, axis].sum(), ends / runs[1:].size)
