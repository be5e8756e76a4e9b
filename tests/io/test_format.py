"""Files of each kind, as format version 1 wrote them, must keep working.

Each holds the answer that it then gave as its history. They are never written again.
"""

import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import references

import frame_jax as fj

FOLDER = Path(__file__).parent / "version1"
IMAGE = references.stripes((32, 32), 7)
METADATA = fj.Metadata(has_alpha=False, is_rgb=True, profile=b"profile", resolution=(300, 150))
MODELS = [
    *("frame", "frame_colour", "frame_hard", "nested", "nested_on_filters", "potts"),
    *("continuous", "continuous_bank", "gaussian", "gaussian_colour"),
    *("multiscale", "multiscale_lattice", "multiscale_ridges"),
    *("multiscale_phases", "multiscale_planes"),
    *("mixture", "mixture_pieces", "mixture_discrete", "mixture_bernoulli"),
]
# For each `maxent.Model`, the sampler that it was saved with.
SAMPLERS = {
    "maxent_blocks": fj.gibbs.BlockSampler(sweeps=2, temperature=0.5),
    "maxent_surrogate": fj.gibbs.SurrogateSampler(length=8, narrow_shape=(3, 3), narrow_taps=128),
    "maxent_chromatic": fj.gibbs.ChromaticSampler(sweeps=3),
    "maxent_registered": fj.continuous.HMC(leapfrogs=4, friction=0.5),
    "maxent_given": fj.continuous.Langevin(moves=3),
}


def differences(image):
    return image - jnp.roll(image, 1, axis=1)


def picture(channels):
    return np.stack([np.roll(IMAGE, k, axis=1) for k in range(channels)], axis=2)


def signal(model):
    return picture(1) if hasattr(model.sampler, "leapfrogs") else np.int32(IMAGE * 2.99)


def opened(name):
    """The file's contents and its answers."""
    fj.register("tests.differences", differences)
    functions = [differences] * (name in ("maxent_given", "continuous_bank"))
    path = FOLDER / f"{name}.npz"
    return fj.load(path, functions=functions), fj.load_history(path)


def test_the_files_hold_every_name_of_version_1_and_each_is_still_known():
    names = set()
    for path in FOLDER.glob("*.npz"):
        with np.load(path) as file:
            names |= {*re.findall(r'"type": "([^"]+)"', str(file["header"]))}
    assert len(names) == 39
    for path in FOLDER.glob("*.npz"):
        opened(path.stem)


@pytest.mark.parametrize("name", MODELS)
def test_a_model_gives_the_energy_that_it_did(name):
    model, answers = opened(name)
    energy = float(fj.energy(model, picture(model.channels)))
    assert energy == pytest.approx(answers["energy"], rel=1e-3)
    assert model.metadata == (METADATA if model.channels == 3 else None)


@pytest.mark.parametrize("name", SAMPLERS)
def test_a_maxent_model_keeps_its_energy_and_its_sampler(name):
    model, answers = opened(name)
    assert float(fj.energy(model, signal(model))) == pytest.approx(answers["energy"], rel=1e-3)
    assert jax.tree.flatten(model.sampler) == jax.tree.flatten(SAMPLERS[name])


def test_a_model_keeps_the_parts_that_its_energy_does_not_show():
    field, continuous = opened("frame_colour")[0], opened("continuous_bank")[0]
    assert (field.suits_surrogate, field.dtype, field.shape) == (True, "uint16", (48, 48))
    assert isinstance(continuous.sampler, fj.continuous.Langevin)
    assert continuous.sampler.mass is not None
    for file, part in [("lattice", "basis"), ("lattice", "amplitudes"), ("ridges", "ridges")]:
        model, answers = opened(f"multiscale_{file}")
        assert answers[part] > 0
        assert np.abs(getattr(model.long_range, part)).sum() == pytest.approx(answers[part])
    assert sorted(np.rint(255 * opened("multiscale_phases")[0].phases.values[:, 0])) == [0, 1, 2]
    assert len(opened("multiscale_planes")[0].planes) == 2
    assert opened("mixture_pieces")[0].atlas is not None


def test_a_material_keeps_its_maps():
    material, answers = opened("material")
    assert material.names == ("normal", "metal")
    assert material.maps[0].normal is not None
    assert material.maps[1].levels is not None
    assert float(fj.energy(material.model, picture(4))) == pytest.approx(answers["energy"], 1e-3)


METHODS = ["scattering", "lbp", "lbp_invariant", "textons", "frame", "likelihood"]


@pytest.mark.parametrize("name", ["classifier", *(f"classifier_{each}" for each in METHODS)])
def test_a_classifier_gives_the_answer_that_it_did(name):
    classifier, answers = opened(name)
    probability = fj.tasks.classify(classifier, IMAGE)["upright"]
    assert probability == pytest.approx(answers["probability"], abs=1e-3)


@pytest.mark.parametrize("name", ["detector", "detector_peaks"])
def test_a_detector_gives_the_scores_that_it_did(name):
    detector, answers = opened(name)
    scores = fj.tasks.find_defects(detector, IMAGE).scores
    np.testing.assert_allclose(scores, answers["scores"], atol=0.05)
    if "threshold" in answers:
        assert detector.threshold(0.01, 64**2) == pytest.approx(answers["threshold"], rel=1e-3)


@pytest.mark.parametrize("name", ["classifier", "detector"])
def test_what_the_first_release_learnt_gives_its_answers_when_it_is_saved_again(name, tmp_path):
    old, _ = opened(name)
    fj.save(tmp_path / "again.npz", old)
    use = fj.tasks.classify if name == "classifier" else fj.tasks.find_defects
    np.testing.assert_equal(use(fj.load(tmp_path / "again.npz"), IMAGE), use(old, IMAGE))


def test_an_index_holds_the_descriptors_that_search_would_compute():
    index, _ = opened("search_index")
    assert len(index.digests) == 2
    np.testing.assert_allclose(index.descriptors[0], fj.tasks.describe(IMAGE), atol=1e-3)
