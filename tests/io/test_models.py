import dataclasses
import json

import jax
import numpy as np
import pytest

import frame_jax as fj


@pytest.fixture(scope="module")
def model():
    bank = [fj.filters.gabor(4, 30), fj.filters.spectrum_analyser(2, 60)]
    tables = np.random.default_rng(0).normal(size=(2, 6))
    field = fj.frame.from_filters(bank, tables, [(0, 0.2)] * 2, levels=5, smoothing=0.5)
    return dataclasses.replace(field, dtype="uint16", shape=(30, 50))


@pytest.fixture
def saved(tmp_path, model):
    fj.save(tmp_path / "modèle à moi.NPZ", model, history={"distance": np.eye(2)})
    return tmp_path / "modèle à moi.NPZ"


def test_a_model_comes_back_whole(saved, model):
    jax.tree.map(np.testing.assert_array_equal, fj.load(saved), model)
    np.testing.assert_array_equal(fj.load_history(saved)["distance"], np.eye(2))
    assert [each.name for each in saved.parent.iterdir()] == [saved.name]


def test_truncation_anywhere_is_refused(saved):
    whole = saved.read_bytes()
    for length in np.linspace(0, len(whole) - 1, 40, dtype=int):
        saved.write_bytes(whole[:length])
        with pytest.raises(fj.InputError, match=r"damaged|not a frame-jax model"):
            fj.load(saved)


def test_a_flipped_bit_is_refused_or_harmless(saved, model):
    whole, refused = saved.read_bytes(), 0
    for place in np.random.default_rng(0).integers(len(whole), size=150):
        damaged = bytearray(whole)
        damaged[place] ^= 4
        saved.write_bytes(damaged)
        try:
            jax.tree.map(np.testing.assert_array_equal, fj.load(saved), model)
        except fj.InputError as error:
            refused += "\n" not in str(error)
    assert refused > 50


def rewrite(path, change):
    with np.load(path) as file:
        arrays = dict(file)
    change(arrays)
    with path.open("wb") as file:
        np.savez(file, **arrays)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda x: x.pop("header"), "not a frame-jax model"),
        (lambda x: x.pop("model.palette"), "damaged"),
        (lambda x: x.update({"model.potentials": np.zeros((3, 6))}), "damaged.*wrong shape"),
        (lambda x: x.update({"model.potentials": np.full((2, 6), np.nan)}), "damaged.*NaN"),
        (lambda x: x.update({"model.shares": np.array([None] * 5)}), "damaged"),
        (lambda x: x.update(header=json.dumps({"format": "frame-jax", "version": 99})), "upgrade"),
    ],
)
def test_an_edited_file_is_refused(saved, change, cause):
    rewrite(saved, change)
    with pytest.raises(fj.InputError, match=cause):
        fj.load(saved)


def test_a_refused_save_leaves_the_old_file(saved, model):
    before = saved.read_bytes()
    with pytest.raises(fj.InputError, match="fit"):
        fj.save(saved, (model, {}))
    with pytest.raises(fj.InputError, match="NaN"):
        fj.save(saved, dataclasses.replace(model, potentials=model.potentials * np.nan))
    assert saved.read_bytes() == before
