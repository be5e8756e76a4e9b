"""Each notebook runs on the stand-in for Colab and finds what it says, and is stored as it ran."""

import json
import re
import runpy
from pathlib import Path

import nbformat
import numpy as np
import pytest

import frame_jax as fj

ROOT = Path(__file__).parents[2]
FOLDER = ROOT / "colab"
SYNC = runpy.run_path(str(FOLDER / "sync.py"))
# What must hold among each notebook's names after its last cell, with its `QUICK` settings.
FINDINGS = {
    "quick_start": """
assert abs(texture.std() / photo.std() - 1) < 0.2
steps = [np.abs(np.diff(each, axis=1)).mean() for each in (texture, photo)]
assert abs(steps[0] / steps[1] - 1) < 0.2, "the grain differs"
assert np.abs(texture[:, 0] - texture[:, -1]).mean() < 1.5 * steps[0], "there is a seam"
""",
    "frame_step_by_step": """
assert last_distance < first_distance / 4
assert energies["temperature 1"] < energies["temperature 10"] < energies["noise"]
""",
    "composition": """
assert gap < 1e-4 and min(gains.values()) > 0.2, gains
assert losses[-20:].mean() < losses[0] / 2, losses
first, second = (each.ravel() for each in generated.values())
assert abs(first.std() / exemplar.std() - 1) < 0.2
assert abs(np.corrcoef(first, second)[0, 1]) < 0.5, "the generator ignores its noise"
""",
    "conditional": """
assert bits["conditional pyramid"] < bits["independent pixels"] - 0.5, bits
assert np.array_equal(first[:, 32:], second[:, :-32])
assert np.abs(reduced(large) - small).max() < 1e-5
assert detail(cubic) < detail(truth) / 2 < detail(large)
""",
    "data_term": """
assert np.abs(reduced(sharp, 4) - small).max() < 1e-4
assert scores["grain"]["bicubic"] < 0.7 * scores["grain"]["truth"] < scores["grain"]["sample"]
assert scores["grain over the gravel's"]["sample"] > 0.8
for name in ("error of the shapes", "error of the contrast"):
    baseline, ours = scores[name].values()
    assert ours < baseline / 3, scores
errors, kurtoses = scores["error of the field"], scores["kurtosis"]
assert errors["sample"] < errors["observed"] / 2 and kurtoses["sample"] > 1.5 * kurtoses["Wiener"]
""",
    "own_feature": """
errors = {name: np.abs(each - measured["exemplar"]) for name, each in measured.items()}
assert errors["with templates"][3:].sum() < errors["pairs alone"][3:].sum() / 4, measured
assert errors["with templates"].max() < 0.03, measured
assert np.array_equal(again, samples["with templates"])
""",
    "annealing": """
for cooling in COOLINGS:
    errors = [fits[start, cooling]["errors"][:, :20].mean() for start in (1, 16)]
    assert errors[1] < errors[0] / 1.5, errors
assert max(fits[64, 0.05]["steps"]) < min(fits[1, 0.05]["steps"])
""",
    "impulse": """
for own in results.numbers.values():
    assert own["with"]["grey_distance"].max() < own["without"]["grey_distance"].min()
""",
    "variance": """
rough, smooth = (fits["patches"][sigma] for sigma in (0.0001, 2))
assert max(rough["steps_to_tenth"]) <= min(16, *smooth["steps_to_tenth"]), rough["steps_to_tenth"]
bends = [np.abs(np.diff(each["potentials"], 2)).mean() for each in (rough, smooth)]
assert bends[1] < bends[0] / 2, bends
""",
}


def read(name):
    return nbformat.read(FOLDER / f"{name}.ipynb", 4)


def sources(name):
    return [cell.source for cell in SYNC["code_cells"](read(name))]


def text_of(outputs):
    return "".join(each.get("text", "") for each in outputs)


def test_every_notebook_has_a_finding_and_a_link():
    assert sorted(path.stem for path in FOLDER.glob("*.ipynb")) == sorted(FINDINGS)
    page = (ROOT / "docs/notebooks.md").read_text(encoding="utf-8")
    assert set(re.findall(r"colab/(\w+)\.ipynb", page)) == set(FINDINGS)


@pytest.mark.parametrize("name", FINDINGS)
def test_the_stored_outputs_are_small_and_belong_to_the_code(name):
    nbformat.validate(notebook := read(name))
    assert notebook == SYNC["tidied"](notebook), "run python colab/sync.py"
    assert SYNC["is_current"](notebook), "run python colab/sync.py"
    assert (FOLDER / f"{name}.ipynb").stat().st_size < 250_000
    assert "Where the package comes from" in notebook.cells[0].source[:500]
    for cell in SYNC["code_cells"](notebook):
        if "plt.show()" in cell.source.splitlines():
            assert re.search('"image/(png|jpeg)"', json.dumps(cell.outputs))
        assert all(each.get("name") != "stderr" for each in cell.outputs)
        assert not re.search(r"Warning|it/s|(^|\s)/\w+/", text_of(cell.outputs))


def test_a_change_of_code_makes_the_outputs_stale_and_a_change_of_text_does_not():
    notebook = read("annealing")
    notebook.cells[0].source += " More text."
    assert SYNC["is_current"](notebook)
    SYNC["code_cells"](notebook)[-1].source += "\nprint(1)"
    assert not SYNC["is_current"](notebook)


@pytest.fixture(scope="module")
def machine(shared_colab, repository_zip):
    """A machine after its first "Run all", in which the user uploads the repository."""
    shared_colab.choose(repository_zip)
    with shared_colab.session() as run:
        run(
            "from importlib.util import find_spec",
            "assert not (find_spec('frame_jax') or find_spec('experiments'))",
        )
        assert "Installing" in text_of(run(*sources("impulse"), FINDINGS["impulse"]))
    assert (shared_colab.packages / "frame_jax/__init__.py").is_file()
    return shared_colab


@pytest.mark.slow
@pytest.mark.parametrize("name", FINDINGS)
def test_after_a_restart_a_notebook_runs_unattended_and_finds_what_it_says(name, machine):
    uploads, (first, *others) = machine.uploads, sources(name)
    with machine.session() as run:
        assert not run(first), "it uploaded or installed again"
        printed = text_of(run(*others, FINDINGS[name]))
        run(f"import frame_jax; assert frame_jax.__file__.startswith({str(machine.folder)!r})")
    assert machine.uploads == uploads
    # Unlike Colab, the stand-in lacks the widgets that tqdm asks for.
    assert "Warning" not in printed.replace("TqdmWarning", "")
    if name == "quick_start":
        assert fj.read_image(machine.downloads / "texture.png").shape == (32, 48, 1)


@pytest.mark.slow
def test_the_quick_start_takes_an_uploaded_picture_or_goes_on_without(machine, tmp_path):
    colours = np.random.default_rng(0).uniform(size=(64, 96, 3))
    fj.write_image(tmp_path / "mine.png", colours)
    first, imports, photograph = sources("quick_start")[:3]
    photograph = photograph.replace("UPLOAD = False", "UPLOAD = True")
    with machine.session() as run:
        assert "uses the gravel" in text_of(run(first, imports, photograph))
        machine.choose(tmp_path / "mine.png")
        run(photograph, "assert photo.shape == (32, 48, 3)")
