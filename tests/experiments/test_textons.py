import numpy as np
import pytest

import frame_jax as fj
from experiments import textons
from experiments.paper import textures

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def circle():
    return textons.run(quick=True).numbers["circle"]


def test_whole_circles_grow_from_noise(circle):
    run = circle["runs"]["slopes, plain"]
    assert np.mean(run["whole"]) >= circle["expected"] / 3
    assert np.max(run["distance"]) < 0.1


def test_binwise_learning_bridges_the_empty_bins_only_with_diffusion(circle):
    plain, diffused = circle["runs"]["bins, plain"], circle["runs"]["bins, diffused"]
    gap = slice(-5, -1)
    assert not circle["observed"][gap].any()
    assert not any(plain["whole"])
    assert np.abs(plain["potentials"][:, gap]).max() < 1
    assert diffused["potentials"][:, gap].mean() < -10


@pytest.mark.parametrize("name", ["circle", "cross"])
def test_only_unbroken_textons_are_counted(name):
    mask = textons.masks(textons.Settings())[name]
    image = textures.scattered(mask, 256, 128)
    assert textons.count_whole(image, mask) == 128
    image[tuple(np.argwhere(image)[0])] = 0
    assert textons.count_whole(image, mask) == 127
    assert textons.count_whole(np.ones((30, 30)), mask) == 0


def test_an_image_is_one_texton(tmp_path):
    corner = np.zeros((15, 15), bool)
    corner[2:12, 3] = corner[11, 3:9] = True
    fj.write_image(tmp_path / "corner.png", np.kron(corner, np.ones((3, 3))))
    fj.write_image(tmp_path / "glare.png", 1.0 - corner)
    found = textons.masks(textons.Settings(images=[tmp_path / "corner.png"]))
    np.testing.assert_array_equal(found["corner"], corner)
    with pytest.raises(fj.InputError, match="dark ground"):
        textons.run(images=[tmp_path / "glare.png"])


def test_an_unknown_update_is_refused():
    with pytest.raises(fj.InputError, match="slopes"):
        textons.run(updates=["newton"])
