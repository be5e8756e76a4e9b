"""Files of each kind, as format version 1 wrote them, must keep working."""

from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pytest
import references

import frame_jax as fj

FOLDER = Path(__file__).parent / "version1"
IMAGE = references.stripes((32, 32), 7)


@pytest.mark.parametrize(
    "name", ["frame", "nested", "multiscale", "mixture", "gaussian", "../continuous"]
)
def test_a_model_gives_the_energy_that_it_did(name):
    model, history = fj.load(FOLDER / f"{name}.npz"), fj.load_history(FOLDER / f"{name}.npz")
    assert float(fj.energy(model, IMAGE)) == pytest.approx(history["energy"], rel=1e-3)


def test_a_classifier_and_a_detector_give_the_answers_that_they_did():
    classifier, detector = (FOLDER / f"{name}.npz" for name in ("classifier", "detector"))
    found = fj.tasks.classify(fj.load(classifier), IMAGE)["upright"]
    assert found == pytest.approx(fj.load_history(classifier)["probability"], abs=1e-3)
    found = fj.tasks.find_defects(fj.load(detector), IMAGE).scores
    np.testing.assert_allclose(found, fj.load_history(detector)["scores"], atol=0.05)


WAVES = np.uint8(np.indices((24, 24)).sum(axis=0) * 37 % 101 + 150 * (np.arange(24) // 3 % 2))
FITS = {
    "frame": fj.frame.Options(
        levels=3, bank=[[[1, -1]]], pursue=False, final_steps=4, chain_shape=(16, 16)
    ),
    "nested": fj.nested.Options(
        levels=2, selectors=["pairs"], reach=3, rounds=1, steps=2, release=0, chain_shape=(16, 16)
    ),
    "mixture": fj.mixture.Options(pieces=False, window=3, components=2, steps=4, tolerance=0),
}


@pytest.mark.parametrize("name", FITS)
def test_a_checkpoint_is_taken_up_where_it_stopped(name):
    """Each was saved at the first report of this same fit."""
    checkpoint, reports = fj.load(FOLDER / f"{name}_checkpoint.npz"), []
    model, history = getattr(fj, name).fit(
        jax.random.key(0), WAVES, options=FITS[name], resume=checkpoint, callback=reports.append
    )
    model.validate()
    assert reports[0].done == 2
    np.testing.assert_array_equal(reports[-1].state.log[:1], checkpoint.log)
    assert len(next(iter(history.values()))) > 1


def test_a_final_stage_with_fewer_filters_than_the_most_is_taken_up():
    """It was saved two steps from the end. Any object serves as a callback, and gets each step."""
    noise = np.random.default_rng(0).integers(256, size=(64, 64))
    image = np.uint8((noise + np.roll(noise, 1, axis=1)) // 2)
    bank = [np.cos(np.arange(289.0) ** 2).reshape(17, 17), [[1, -1]], np.eye(3), np.ones((2, 1))]
    options = fj.frame.Options(bank=bank, steps=8, final_steps=4, chain_shape=(48, 48))
    checkpoint, callback = fj.load(FOLDER / "frame_final_checkpoint.npz"), mock.Mock()
    assert checkpoint.is_final
    assert len(checkpoint.chosen) < len(bank)
    _, history = fj.frame.fit(
        jax.random.key(0), image, options=options, resume=checkpoint, callback=callback
    )
    assert callback.call_count == 2
    np.testing.assert_array_equal(history["distance"][:-2], checkpoint.log)
