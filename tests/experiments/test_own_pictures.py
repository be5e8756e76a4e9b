"""The findings say what a study did to a user's picture, and flags decide it."""

import numpy as np
import pytest
import references

import frame_jax as fj
from experiments import annealing, nesting, study, variance
from experiments.paper import textures


@pytest.fixture
def photo(tmp_path):
    grey = references.stripes((200, 420), 0)
    fj.write_image(tmp_path / "photo.png", np.dstack([grey, grey / 2, grey]))
    return tmp_path / "photo.png"


@pytest.mark.slow
def test_a_picture_gets_the_side_and_the_levels_that_were_asked_for(photo):
    results = annealing.run(images=[photo], side=20, levels=3, starts=16, steps=10, quick=True)
    (fit,) = results.numbers["photo"].values()
    assert fit["pictures"].shape == (20, 20)
    assert set(np.unique(fit["pictures"])) == {0, 0.5, 1}
    for change in ["made grey", "from 420x200 to its middle 20x20 (--side)", "3 grey levels"]:
        assert change in results.summary[0]


def test_no_smoothing_is_a_sigma_of_0():
    assert study.settings.parse(variance.Settings, ["--sigmas", "0,0.5"]).sigmas == (0, 0.5)


@pytest.mark.parametrize(
    ("largest", "shape", "said"),
    [(160, (100, 160), ["shrunk", "cut"]), (256, (200, 256), ["cut"]), (420, (200, 420), [])],
)
def test_shrinking_and_cutting_are_said_only_if_they_are_done(photo, largest, shape, said):
    with study.textures.recording() as done:
        assert textures.from_files([photo], largest)["photo"].shape == shape
    words = [each.split()[0] for each in done["photo"]]
    assert [each for each in words if each in ("shrunk", "cut")] == said


def test_nesting_needs_only_the_pixels_that_it_uses(photo, monkeypatch):
    monkeypatch.setattr(nesting, "_run", lambda *arguments: {"exemplar": arguments[3]})
    numbers = nesting.measure(nesting.Settings(images=[photo]), study.Clock())
    assert numbers["photo"]["pictures"]["exemplar"].shape == (180, 180)
    with pytest.raises(fj.InputError, match="lower --side"):
        nesting.run(images=[photo], side=201)
