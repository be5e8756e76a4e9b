"""Checkpoints of each kind, as format version 1 wrote them, must open whole and resume.

A resumed fit keeps the features that had been chosen. What it then learns is not fixed here.
"""

import functools
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pytest
import references

import frame_jax as fj

FOLDER = Path(__file__).parent / "version1"
WAVES = np.uint8(np.indices((24, 24)).sum(axis=0) * 37 % 101 + 150 * (np.arange(24) // 3 % 2))
STRIPES = np.uint8(255 * references.stripes((48, 48), 3))
_NOISE = np.random.default_rng(0).integers(256, size=(64, 64))
BLURRED = np.uint8((_NOISE + np.roll(_NOISE, 1, axis=1)) // 2)

_WIDE = [np.cos(np.arange(289.0) ** 2).reshape(17, 17), [[1, -1]], np.eye(3), np.ones((2, 1))]
_SMALL = {"levels": 3, "bank": [[[1, -1]], [[1], [-1]]], "filters": 2, "chain_shape": (16, 16)}
_GIVEN = {"levels": 3, "bank": [[[1, -1]]], "pursue": False, "chain_shape": (16, 16)}
_PAIRS = {"levels": 2, "selectors": ["pairs"], "reach": 3, "chain_shape": (16, 16)}
_MIXTURE = {"pieces": False, "window": 3, "components": 2, "steps": 4, "tolerance": 0}
# For each file, the exemplar and the options of its fit.
FITS = {
    "frame": (WAVES, fj.frame.Options(**_GIVEN, final_steps=4)),
    "frame_final": (
        BLURRED,
        fj.frame.Options(bank=_WIDE, steps=8, final_steps=4, chain_shape=(48, 48)),
    ),
    "frame_pursuing": (STRIPES, fj.frame.Options(**_SMALL)),
    "frame_averaging": (STRIPES, fj.frame.Options(**_SMALL)),
    "frame_finished": (STRIPES, fj.frame.Options(**_SMALL)),
    "frame_15_steps": (STRIPES, fj.frame.Options(**_SMALL, steps=15)),
    "frame_paper": (STRIPES, fj.frame.Options.paper(**_SMALL)),
    "frame_surrogate_pursuing": (STRIPES, fj.frame.Options()),
    "frame_surrogate_final": (STRIPES, fj.frame.Options()),
    "nested": (WAVES, fj.nested.Options(**_PAIRS, rounds=1, steps=2, release=0)),
    "nested_selecting": (STRIPES, fj.nested.Options(**_PAIRS, rounds=2)),
    "nested_finished": (STRIPES, fj.nested.Options(**_PAIRS, rounds=2)),
    "nested_25_steps": (STRIPES, fj.nested.Options(**_PAIRS, rounds=2, release=25)),
    "continuous_learning": (STRIPES, fj.continuous.Options(steps=30, size=16)),
    "mixture": (WAVES, fj.mixture.Options(**_MIXTURE)),
}
QUICK = ["frame", "frame_finished", "nested", "nested_finished", "mixture"]


def resumed(name, callback):
    """The checkpoint, and a function that goes on from it."""
    checkpoint, (image, options) = fj.load(FOLDER / f"{name}_checkpoint.npz"), FITS[name]
    module = getattr(fj, name.partition("_")[0])
    arguments = {"options": options, "resume": checkpoint, "callback": callback}
    if module is fj.continuous:
        arguments["features"] = module.bank_features(image, _SMALL["bank"])
    return checkpoint, functools.partial(module.fit, jax.random.key(0), image, **arguments)


@pytest.mark.parametrize("name", FITS)
def test_a_checkpoint_opens_with_all_its_arrays(name):
    path = FOLDER / f"{name}_checkpoint.npz"
    leaves = jax.tree.leaves(fj.load(path))
    with np.load(path) as file:
        for array in (file[each] for each in file.files if each.startswith("model.")):
            assert any(np.array_equal(array, leaf, equal_nan=True) for leaf in leaves)


@pytest.mark.parametrize("name", QUICK)
def test_a_fit_ends_from_a_checkpoint_with_the_features_that_it_had(name):
    checkpoint, fit = resumed(name, None)
    model, _ = fit()
    model.validate()
    if name.startswith("frame"):
        kernels = [FITS[name][1].bank[place] for place in checkpoint.chosen]
        shapes = [np.shape(getattr(each, "kernel", each)) for each in kernels]
        assert [each.kernel.shape for each in model.filters] == shapes
    if name.startswith("nested"):
        assert model.cliques[: len(checkpoint.best.cliques)] == checkpoint.best.cliques


@pytest.mark.parametrize("name", ["frame_finished", "nested_finished", "mixture"])
def test_a_checkpoint_that_is_saved_again_resumes_its_own_fit_and_no_other(name, tmp_path):
    checkpoint, fit = resumed(name, None)
    fj.save(tmp_path / "again.npz", checkpoint)
    fit(resume=fj.load(tmp_path / "again.npz"))
    with pytest.raises(fj.InputError, match="another fit"):
        fit.func(jax.random.key(1), *fit.args[1:], **fit.keywords)


class StoppedError(Exception):
    """Ends a fit at its first report."""


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[] if name in QUICK else pytest.mark.slow)
        for name in FITS
        if "finished" not in name
    ],
)
def test_a_fit_goes_on_from_each_of_its_stages(name):
    """Any object serves as a callback."""
    callback = mock.Mock(side_effect=StoppedError)
    checkpoint, fit = resumed(name, callback)
    with pytest.raises(StoppedError):
        fit()
    state, (rows, columns) = callback.call_args.args[0].state, checkpoint.log.shape
    assert len(state.log) > rows > 0
    np.testing.assert_array_equal(state.log[:rows, :columns], checkpoint.log)
    if name.startswith("frame"):
        assert state.chosen[:columns] == checkpoint.chosen


@pytest.mark.parametrize("name", ["frame", "nested", "mixture"])
def test_a_fit_counts_on_from_a_checkpoint_of_its_first_step(name):
    reports = []
    checkpoint, fit = resumed(name, reports.append)
    _, history = fit()
    assert reports[0].done == 2
    np.testing.assert_array_equal(reports[-1].state.log[:1], checkpoint.log)
    assert len(next(iter(history.values()))) > 1


@pytest.mark.slow
def test_a_final_stage_with_fewer_filters_than_the_most_is_taken_up():
    """It was saved two steps from the end."""
    callback = mock.Mock()
    checkpoint, fit = resumed("frame_final", callback)
    assert checkpoint.is_final
    assert len(checkpoint.chosen) < len(_WIDE)
    _, history = fit()
    assert callback.call_count == 2
    np.testing.assert_array_equal(history["distance"][:-2], checkpoint.log)
