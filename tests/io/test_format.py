"""Files of each kind, as format version 1 wrote them, must keep working."""

from pathlib import Path

import numpy as np
import pytest
import references

import frame_jax as fj

FOLDER = Path(__file__).parent / "version1"
IMAGE = references.stripes((32, 32), 7)


@pytest.mark.parametrize("name", ["frame", "nested", "multiscale", "mixture", "gaussian"])
def test_a_model_gives_the_energy_that_it_did(name):
    model, history = fj.load(FOLDER / f"{name}.npz"), fj.load_history(FOLDER / f"{name}.npz")
    assert float(fj.energy(model, IMAGE)) == pytest.approx(history["energy"], rel=1e-3)


def test_a_classifier_and_a_detector_give_the_answers_that_they_did():
    classifier, detector = (FOLDER / f"{name}.npz" for name in ("classifier", "detector"))
    found = fj.tasks.classify(fj.load(classifier), IMAGE)["upright"]
    assert found == pytest.approx(fj.load_history(classifier)["probability"], abs=1e-3)
    found = fj.tasks.find_defects(fj.load(detector), IMAGE).scores
    np.testing.assert_allclose(found, fj.load_history(detector)["scores"], atol=0.05)
