import numpy as np
import pytest
import references
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, stats

import frame_jax as fj

sizes = st.tuples(st.integers(1, 12), st.integers(1, 12))


@settings(max_examples=12, derandomize=True, deadline=None)
@given(sizes, sizes, sizes)
@pytest.mark.slow
def test_both_methods_are_true_convolutions_on_a_torus(shape, first, second):
    rng = np.random.default_rng(0)
    plane, kernels = rng.random(shape), [rng.normal(size=first), rng.normal(size=second)]
    expected = [references.convolve(plane, kernel) for kernel in kernels]
    for method in ("direct", "fft"):
        found = fj.filters.responses(plane, kernels, method=method)
        np.testing.assert_allclose(found, expected, atol=1e-4)


def test_the_anchor_is_scipys():
    rng = np.random.default_rng(0)
    plane, kernel = rng.random((19, 17)), rng.normal(size=(4, 7))
    expected = ndimage.convolve(plane, kernel, mode="wrap")
    np.testing.assert_allclose(fj.filters.convolve(plane, kernel), expected, atol=1e-5)


def test_a_spectrum_analyser_sees_a_waves_amplitude_but_not_its_phase():
    wave = np.tile(np.sin(2 * np.pi * np.arange(48) / 8), (48, 1))
    bank = [
        fj.filters.spectrum_analyser(8, 0),
        fj.filters.spectrum_analyser(8, 90),
        fj.filters.gabor(8),
    ]
    along, across, linear = np.asarray(fj.filters.responses(wave, bank))
    assert np.ptp(along) < 0.06 * along.mean()
    assert across.max() < 0.01 * along.mean()
    assert linear.min() == pytest.approx(-along.mean(), rel=0.05)


@pytest.mark.parametrize("angle", [0, 30, 120])
def test_a_gabor_is_tuned_to_its_period_and_angle(angle):
    spectrum = np.abs(np.fft.fft2(fj.filters.spectrum_analyser(6, angle).kernel, (240, 240)))
    peak = np.fft.fftfreq(240)[list(np.unravel_index(spectrum.argmax(), spectrum.shape))]
    turn = np.radians(angle)
    np.testing.assert_allclose(peak, np.array([np.sin(turn), np.cos(turn)]) / 6, atol=0.005)


def test_the_papers_bank_has_every_kind_and_ignores_brightness():
    bank = fj.filters.paper_bank()
    assert {each.name.split("(")[0] for each in bank} == {"impulse", "LG", "Gcos", "Gsin", "SP"}
    shapes = {each.name: each.kernel.shape for each in bank}
    assert [shapes[name] for name in ("LG(0.71)", "LG(1)", "LG(6)")] == [(3, 3), (5, 5), (33, 33)]
    assert np.max(list(shapes.values())) == 33
    assert "Gsin(2, 0)" not in shapes
    np.testing.assert_allclose([each.kernel.sum() for each in bank[1:]], 0, atol=1e-12)


@pytest.mark.parametrize("build", [fj.filters.paper_bank, fj.filters.thesis_bank])
@pytest.mark.parametrize("dimensions", [1, 2])
def test_no_filter_is_zero_or_repeated(build, dimensions):
    bank = [each for each in build(dimensions=dimensions) if not each.is_analyser]
    assert dimensions == 2 or {len(each.kernel) for each in bank} == {1}
    noise = np.random.default_rng(0).normal(size=(40, 40))
    responses = np.asarray(fj.filters.responses(noise, bank)).reshape(len(bank), -1)
    assert responses.std(axis=1).min() > 1e-3
    assert np.abs(np.triu(np.corrcoef(responses), 1)).max() < 1 - 1e-8


@pytest.mark.parametrize("dimensions", [1, 2])
def test_the_thesis_bank_responds_within_8_and_scales_no_more_than_it_must(dimensions):
    def largest(kernel):
        """The largest response, which is to an image that is lit under the taps of one sign."""
        images = (kernel > 0).astype(float), (kernel < 0).astype(float)
        return max(np.abs(ndimage.correlate(x, kernel, mode="constant")).max() for x in images)

    for each in fj.filters.thesis_bank(dimensions=dimensions):
        assert largest(each.kernel) < 8 + 1e-9
        if each.name.startswith("Gcos"):
            # The thesis's equation 3.4 has 1 at the centre.
            centre = each.kernel.flat[each.kernel.size // 2]
            assert centre == pytest.approx(1) or largest(each.kernel) == pytest.approx(8)


def test_the_thesis_bank_has_82_filters_and_only_the_narrow_differences_of_normal_densities():
    bank = {each.name: each.kernel for each in fj.filters.thesis_bank()}
    assert len(bank) == 82
    ratios, sigmas = (1.2, 1.5, 1.8, 2, 2.5, 3, 4, 5), (0.4, 0.6, 0.8, 1, 1.2, 1.4)
    left_out = {f"DoG({s}, {ratio})" for ratio in ratios for s in sigmas} - set(bank)
    wide = {3: (1.2, 1.4), 4: (1, 1.2, 1.4), 5: (0.8, 1, 1.2, 1.4)}
    assert left_out == {f"DoG({s}, {ratio})" for ratio, own in wide.items() for s in own}
    for sigma, ratio, radius in [(0.4, 1.2, 1), (1.2, 2, 5), (1.4, 2.5, 7)]:
        places = np.dstack(np.mgrid[-radius : radius + 1, -radius : radius + 1])
        first, second = (stats.multivariate_normal([0, 0], s**2) for s in (sigma, sigma * ratio))
        expected = first.pdf(places) - second.pdf(places)
        np.testing.assert_allclose(bank[f"DoG({sigma}, {ratio})"], expected, atol=1e-12)


def test_sobel_and_a_difference_of_gaussians_agree_with_scipy():
    bank = {each.name: each.kernel for each in fj.filters.thesis_bank()}
    plane = np.random.default_rng(0).random((20, 20))
    expected = ndimage.sobel(plane, axis=1, mode="wrap")
    np.testing.assert_allclose(references.convolve(plane, bank["Sobel x"]), expected, atol=1e-9)
    narrow, wide = (ndimage.gaussian_filter(plane, s, mode="wrap", radius=4) for s in (1, 2))
    kernel = fj.filters.difference_of_gaussians(1, 2).kernel
    np.testing.assert_allclose(references.convolve(plane, kernel), narrow - wide, atol=1e-9)
