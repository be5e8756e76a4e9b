import numpy as np
from scipy import signal

from frame_jax._signal.exemplars import prepare
from frame_jax.field.pursuit import candidates, whitening
from frame_jax.field.pursuit.options import Options
from frame_jax.field.pursuit.patches import Patch


def patch(values):
    return Patch(values, np.ones(values.shape, bool), np.ones(values.shape, bool))


def test_it_recovers_an_autoregression():
    values = np.random.default_rng(0).normal(size=(200, 200))
    values = signal.lfilter([1], [1, -0.6], signal.lfilter([1], [1, 0.3], values, axis=0), axis=1)
    kernel = whitening.whitening_filter([patch(values)], [(2, 3)]).kernel
    expected = [[0, 1, -0.6], [0, 0.3, -0.18]]
    np.testing.assert_allclose(kernel / kernel[0, 1], expected, atol=0.02)


def test_a_small_exemplar_gets_a_smaller_window_or_none():
    values = np.random.default_rng(0).normal(size=(24, 24))
    windows = whitening.PICTURE_WINDOWS
    assert whitening.whitening_filter([patch(values)], windows).kernel.shape == (3, 5)
    corner = np.pad(np.ones((6, 6), bool), (0, 18))
    assert whitening.whitening_filter([Patch(values, corner, corner)], windows) is None


def test_it_joins_only_the_default_bank_unless_asked():
    exemplars = prepare(np.random.default_rng(0).random((40, 40)))
    for whiten, expected in [(None, False), (True, True)]:
        bank = candidates.observe(exemplars, Options(bank=[[[1]]], whiten=whiten), None).bank
        assert (whitening.NAME in [each.name for each in bank]) == expected
