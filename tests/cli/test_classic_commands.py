import json

import numpy as np
import pytest
import references
from scipy import ndimage

import frame_jax as fj


@pytest.mark.slow_after_first
@pytest.mark.parametrize("flags", ["quilt --patch 12", "efros_leung --window 5"])
def test_hidden_colour_is_not_copied(run, flags):
    image = np.stack([references.stripes((40, 56)) / 2, np.ones((40, 56))], axis=2)
    image[:, :20] = 1, 0
    fj.write_image("cut.png", image)
    assert (
        run("synth", "cut.png", "--method", *flags.split(), "--size=50x30", "--out=new.png")[0] == 0
    )
    new = fj.read_image("new.png")
    assert (new.shape, new[..., 1].min()) == ((30, 50, 2), 1)
    assert 0.3 < new[..., 0].max() < 0.51


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit photo.png --method quilt --out x.npz", "keeps no model"),
        ("synth photo.png photo.png --method quilt --out x.png", "one exemplar"),
        ("synth photo.png --method efros_leung --window 4 --out x.png", "odd"),
        ("shape photo.png --focal_length 100", "96 pixels"),
        ("shape photo.png --normals x.png", "--frontal"),
        ("shape photo.png --rectified photo.png", "overwrite"),
    ],
)
def test_a_mistake_is_one_line(run, line, cause):
    status, out, err = run(*line.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_shape_prints_json_and_draws(run):
    squeezed = ndimage.gaussian_filter(np.random.default_rng(0).random((256, 256)), (1.5, 3))
    fj.write_image("floor.png", 8 * squeezed - 3.5, dtype="uint8")
    status, out, err = run("shape", "floor.png", "--rectified=front.png", "--figure=normal.png")
    assert (status, err) == (0, "")
    np.testing.assert_allclose([json.loads(out)[x] for x in ("slant", "tilt")], [60, 90], atol=3)
    front = fj.read_image("front.png")
    assert np.diff(front, axis=0).std() == pytest.approx(np.diff(front, axis=1).std(), rel=0.15)
    assert np.ptp(fj.read_image("normal.png")[..., :3], axis=2).max() > 0.9
