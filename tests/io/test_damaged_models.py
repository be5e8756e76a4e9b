"""A model file that has been tampered with gives a clear error, or a model that works."""

import dataclasses
import io
import json
import zipfile
from pathlib import Path

import jax
import numpy as np
import pytest
import references

import frame_jax as fj

FOLDER = Path(__file__).parent / "version1"
IMAGE = references.stripes((32, 32), 7)
ODD_VALUES = [None, True, -1, 0, 1.5, 10**9, "odd", [], [3], {}]


def one_value(value):
    def change(array, rng):
        changed = array.astype(np.float32)
        np.put(changed, rng.integers(max(array.size, 1), size=min(array.size, 1)), value)
        return changed

    return change


CHANGES = {
    "a NaN": one_value(np.nan),
    "a huge value": one_value(3e38),
    "a negative value": one_value(-7.5),
    "zeros": lambda x, _: 0 * x,
    "negated": lambda x, _: -x,
    "enlarged": lambda x, _: x * np.float32(1e25),
    "shrunk": lambda x, _: x * np.float32(1e-30),
    "shortened": lambda x, _: np.atleast_1d(x)[..., 1:],
    "emptied": lambda x, _: np.atleast_1d(x)[:0],
    "another axis": lambda x, _: x[None],
    "integers": lambda x, _: x.astype(np.int64),
    "complex": lambda x, _: x * 1j,
    "text": lambda x, _: x.astype(str),
}


def places(node):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(value, dict | list):
            yield from places(value)


def damaged(arrays, rng):
    """Every change of every array, and seeded changes of the header."""
    for name in (each for each in arrays if each.startswith("model")):
        for kind, change in CHANGES.items():
            with np.errstate(all="ignore"):
                yield f"{name}: {kind}", arrays | {name: change(arrays[name], rng)}
    header = json.loads(str(arrays["header"]))
    spots = [*places(header)]
    for spot in rng.permutation(len(spots) * len(ODD_VALUES))[:300]:
        (node, key), value = spots[spot // len(ODD_VALUES)], ODD_VALUES[spot % len(ODD_VALUES)]
        before, node[key] = node[key], value
        yield f"{key}: {value!r} for {before!r:.30}", arrays | {"header": json.dumps(header)}
        node[key] = before


def results(model, original):
    if isinstance(model, fj.tasks.Classifier):
        return [*fj.tasks.classify(model, IMAGE).values()]
    if isinstance(model, fj.tasks.Detector):
        return fj.tasks.find_defects(model, IMAGE)[:3]
    # These change no result, but each new value would compile again.
    plain = [x for x in ("names", "shape", "dtype") if hasattr(model, x)]
    model = dataclasses.replace(model, **{x: getattr(original, x) for x in plain})
    quick = {
        fj.frame.Model: fj.frame.SampleOptions(settle=2, sweeps=1),
        fj.multiscale.Model: fj.multiscale.SampleOptions(effort=0.05),
    }

    def use(model):
        sample = fj.sample(jax.random.key(0), model, (32, 32), options=quick.get(type(model)))
        return sample, fj.energy(model, IMAGE)

    if str(jax.tree.map(np.shape, model)) == str(jax.tree.map(np.shape, original)):
        return use(model)
    return [np.zeros(each.shape) for each in jax.eval_shape(use, model)]


KINDS = "frame", "nested", "multiscale", "mixture", "gaussian", "classifier", "detector"


@pytest.mark.parametrize("kind", references.slow_except(KINDS, "gaussian"))
def test_every_edit_is_refused_in_a_line_or_gives_finite_results(kind, tmp_path):
    path, original, faults, refused = tmp_path / "model.npz", fj.load(FOLDER / f"{kind}.npz"), [], 0
    with np.load(FOLDER / f"{kind}.npz") as file:
        arrays = dict(file)
    for name, edited in damaged(arrays, np.random.default_rng(0)):
        np.savez(path, **edited)
        try:
            found = results(fj.load(path), original)
        except fj.InputError as error:
            refused += 1
            faults += [name] * ("\n" in str(error) or "model.npz" not in str(error))
        except Exception as error:
            faults.append(f"{name}: {error!r:.80}")
        else:
            faults += [name] * (not all(np.isfinite(each).all() for each in found))
    assert not faults, "\n".join(faults)
    assert refused > 100


@pytest.mark.parametrize(
    ("member", "shape"),
    [("model.palette", (10**6, 10**6)), ("model.palette", (0, 2**60)), ("header", (2**23,))],
)
def test_absurd_arrays_are_refused_before_they_are_read(tmp_path, member, shape):
    claim = io.BytesIO()
    header = {"descr": "<f4", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(claim, header)
    with (
        zipfile.ZipFile(FOLDER / "frame.npz") as old,
        zipfile.ZipFile(tmp_path / "model.npz", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, claim.getvalue() if name == f"{member}.npy" else old.read(name))
    with pytest.raises(fj.InputError, match="limit of 2 GiB"):
        fj.load(tmp_path / "model.npz")
