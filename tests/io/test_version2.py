"""Files with what format version 2 added must keep working.

Each holds the answer that it then gave as its history. They are never written again.
"""

import hashlib
import json
from pathlib import Path

import jax
import numpy as np
import pytest
import references

import frame_jax as fj

FOLDER = Path(__file__).parent / "version2"
IMAGE = references.stripes((32, 32), 7)
WAVES = np.uint8(np.indices((24, 24)).sum(axis=0) * 37 % 101 + 150 * (np.arange(24) // 3 % 2))
STRIPES = np.uint8(255 * references.stripes((48, 48), 3))
KEY = jax.random.key(0)


@pytest.mark.parametrize("name", ["frame", "gaussian"])
def test_a_model_gives_the_energy_that_it_did(name):
    path = FOLDER / f"{name}.npz"
    energy = float(fj.energy(fj.load(path), IMAGE))
    assert energy == pytest.approx(fj.load_history(path)["energy"], rel=1e-3)


@pytest.mark.parametrize("name", ["kinds", "field", "grains"])
def test_a_multiscale_model_keeps_what_it_knows_of_its_values(name):
    model, history = (
        read(FOLDER / f"multiscale_{name}.npz") for read in (fj.load, fj.load_history)
    )
    assert model.kinds == tuple(history["kinds"])
    assert sum(np.size(each) for each in jax.tree.leaves(model)) == history["numbers"]
    assert float(fj.energy(model, history["image"])) == pytest.approx(history["energy"], rel=1e-3)


def test_a_model_keeps_its_voxel_size_and_the_polarity_of_its_file(tmp_path):
    metadata = fj.load(FOLDER / "gaussian.npz").metadata
    assert (metadata.voxel_size, metadata.unit) == ((2, 0.5, 0.5), "um")
    fj.write_image(tmp_path / "new.tif", STRIPES, metadata=metadata)
    np.testing.assert_array_equal(fj.read_picture(tmp_path / "new.tif").numbers[..., 0], ~STRIPES)


def test_a_map_keeps_the_digest_of_its_pixels():
    expected = hashlib.sha256(np.eye(4, dtype=np.float32).tobytes()).hexdigest()
    assert fj.load(FOLDER / "map.npz").digest == expected


def test_a_checkpoint_with_probes_resumes_its_own_fit_and_no_other():
    checkpoint, reports = fj.load(FOLDER / "frame_checkpoint.npz"), []
    given = {"bank": [[[1, -1]]], "pursue": False, "chain_shape": (16, 16)}
    options = fj.frame.Options(levels=3, final_steps=4, **given)
    fj.frame.fit(KEY, WAVES, options=options, resume=checkpoint, callback=reports.append)
    assert [each.done for each in reports] == [3, 4]
    with pytest.raises(fj.InputError, match="another fit"):
        fj.frame.fit(KEY, WAVES[::-1], options=options, resume=checkpoint)


def test_a_checkpoint_that_was_converted_from_version_1_resumes():
    checkpoint = fj.load(FOLDER / "nested_checkpoint.npz")
    given = {"selectors": ["pairs"], "reach": 3, "chain_shape": (16, 16)}
    options = fj.nested.Options(levels=2, rounds=2, final_steps=0, **given)
    model, _ = fj.nested.fit(KEY, STRIPES, options=options, resume=checkpoint)
    assert model.cliques == checkpoint.best.cliques


def test_a_new_file_is_of_this_version(tmp_path):
    fj.save(tmp_path / "new.npz", fj.mrf.ising(0.3))
    with np.load(tmp_path / "new.npz") as file:
        assert json.loads(str(file["header"]))["version"] == 2
