import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import references

import frame_jax as fj

RNG = np.random.default_rng(0)
KERNELS = [
    np.ones((1, 1)),
    RNG.normal(size=(4, 3)) / 3,
    RNG.normal(size=(9, 12)) / 10,
    (RNG.normal(size=(3, 5)) + 1j * RNG.normal(size=(3, 5))) / 4,
]
POTENTIALS = [RNG.normal(size=count) for count in (8, 2, 11, 6)]
RANGES = [(0, 1), (-0.2, 0.3), (-2, 2), (0.1, 1.2)]
IMAGE = (RNG.integers(8, size=(23, 31)) / 7).astype(np.float32)


def field(potentials=POTENTIALS, **options):
    return fj.frame.from_filters(KERNELS, potentials, RANGES, **options)


@pytest.mark.parametrize("shape", [(23, 31), (5, 7), (1, 31)])
def test_energy_map_matches_a_numpy_loop(shape):
    image = IMAGE[: shape[0], : shape[1]]
    expected = references.energy_map(image, KERNELS, POTENTIALS, RANGES)
    np.testing.assert_allclose(fj.energy_map(field(), image), expected, atol=0.02)
    assert fj.energy(field(), image) == pytest.approx(expected.sum(), abs=0.1)
    assert fj.log_prob(field(), image, log_z=3.0) == pytest.approx(-expected.sum() - 3, abs=0.1)


def test_whole_number_kernels_are_exact():
    parts = [[[1, 0, -1], [2, 0, -2], [1, 0, -1]], [[0.25, -0.75]]], POTENTIALS[2:], RANGES[1:3]
    found = fj.energy_map(fj.frame.from_filters(*parts), IMAGE)
    np.testing.assert_allclose(found, references.energy_map(IMAGE, *parts), atol=1e-5)


def test_a_valid_boundary_counts_only_whole_windows():
    expected = np.zeros(IMAGE.shape)
    for kernel, table, limits in zip(KERNELS, POTENTIALS, RANGES, strict=True):
        unwrapped = references.convolve(np.pad(IMAGE, 1, constant_values=np.nan), kernel)[
            1:-1, 1:-1
        ]
        own = references.energy_map(IMAGE, [kernel], [table], [limits])
        expected += np.where(np.isnan(unwrapped), 0, own)
    np.testing.assert_allclose(fj.energy_map(field(), IMAGE, boundary="valid"), expected, atol=0.02)


def test_input_off_the_palette_is_projected():
    nudged = IMAGE + RNG.uniform(-0.06, 0.06, IMAGE.shape).astype(np.float32)
    assert fj.energy(field(), nudged) == fj.energy(field(), IMAGE)
    assert fj.energy(field(), np.rint(IMAGE * 255).astype(np.uint8)) == fj.energy(field(), IMAGE)


@pytest.mark.slow
@pytest.mark.parametrize("basis", ["linear", "hard"])
@pytest.mark.parametrize("smoothing", [None, 0.75])
def test_the_gradient_in_the_potentials_is_the_histogram(basis, smoothing):
    model = field(RNG.normal(size=(4, 9)), basis=basis, smoothing=smoothing)
    gradient = jax.grad(fj.energy)(model, IMAGE)
    found = fj.frame.histograms(model, IMAGE)
    np.testing.assert_allclose(gradient.potentials / IMAGE.size, found, atol=1e-5)
    responses = fj.filters.responses(IMAGE, KERNELS)
    for own, values, limits in zip(found, responses, RANGES, strict=True):
        expected = fj.histograms.histogram(values, limits, 9, basis=basis, smoothing=smoothing)
        assert fj.histograms.distance(own, expected) < 0.005
    assert not np.any(gradient.features.taps)


def test_potentials_may_be_traced():
    gradient = jax.jit(jax.grad(lambda tables: fj.energy(field(tables), IMAGE)))(POTENTIALS)
    shares = np.bincount(np.rint(IMAGE * 7).astype(int).ravel())
    np.testing.assert_allclose(gradient[0], shares, atol=1e-3)
    np.testing.assert_allclose([each.sum() for each in gradient], IMAGE.size, rtol=1e-5)


def test_the_gradient_in_the_image_is_that_of_the_interpolated_potentials():
    tables, ranges = [np.linspace(-2, 2, 200) ** 2] * 3, [(-3, 3), (-3, 3), (0, 3)]
    model = fj.frame.from_filters(KERNELS[1:], tables, ranges)
    gradient = np.asarray(jax.grad(fj.energy, 1)(model, jnp.asarray(IMAGE)))
    for y, x in [(0, 0), (7, 20), (22, 3)]:
        nudge = np.zeros(IMAGE.shape)
        nudge[y, x] = 1e-4
        up, down = (
            references.energy_map(IMAGE + n, KERNELS[1:], tables, ranges).sum()
            for n in (nudge, -nudge)
        )
        assert gradient[y, x] == pytest.approx((up - down) / 2e-4, abs=0.03)


@pytest.mark.slow
def test_stacked_fields_keep_their_energies_and_sample_under_vmap():
    ising = fj.frame.from_filters([[[1, -1]]], [[9, 0, 9]], [(-1, 1)])
    models = [field(), ising]
    stacked = fj.frame.stack(models)
    found = jax.vmap(fj.energy_map, (0, None))(stacked, IMAGE)
    np.testing.assert_allclose(found, [fj.energy_map(each, IMAGE) for each in models], atol=1e-4)
    keys = jax.random.split(jax.random.key(0), 2)
    samples = jax.vmap(lambda key, model: fj.sample(key, model, (24, 24)))(keys, stacked)
    assert (
        np.abs(np.diff(samples[1], axis=1)).mean()
        < 0.4 * np.abs(np.diff(samples[1], axis=0)).mean()
    )


def test_the_rounded_filters_are_the_given_ones():
    for rounded, kernel in zip(field().filters, KERNELS, strict=True):
        assert np.linalg.norm(rounded.kernel - kernel) <= 1e-3 * np.linalg.norm(kernel)


def test_validate_notices_arrays_that_do_not_fit():
    field().validate()
    with pytest.raises(fj.InputError, match="'potentials' has the wrong shape"):
        dataclasses.replace(field(), potentials=jnp.zeros((3, 11))).validate()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"kernels": []}, "empty"),
        ({"kernels": [np.ones((2, 2, 2))]}, "1-D or 2-D"),
        ({"kernels": [[[1, np.nan]]]}, "NaN"),
        ({"potentials": [[0, 1], [0, 1]]}, "1 kernel"),
        ({"potentials": [[0]]}, "2 or more"),
        ({"potentials": [[0, np.inf]]}, "infinite"),
        ({"ranges": [(1, 1)]}, "low < high"),
        ({"ranges": [(0, 1), (0, 1)]}, "low and high"),
        ({"levels": 1}, "levels"),
        ({"levels": 257}, "levels"),
    ],
)
def test_bad_fields_are_refused(arguments, cause):
    good = {"kernels": [[[1, -1]]], "potentials": [[0, 1]], "ranges": [(0, 1)]}
    with pytest.raises(fj.InputError, match=cause):
        fj.frame.from_filters(**{**good, **arguments})


def test_the_gradient_of_a_batch_of_energies_is_each_images_own():
    model, images = field(), np.stack([IMAGE, IMAGE[::-1]])
    found = jax.grad(lambda x: jax.vmap(fj.energy, (None, 0))(model, x).sum())(images)
    np.testing.assert_allclose(found[1], jax.grad(fj.energy, 1)(model, images[1]), atol=1e-3)
