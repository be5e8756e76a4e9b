"""One rule for masks, however they were painted and saved."""

import io
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest
from PIL import Image

import frame_jax as fj
from frame_jax._signal.masks import as_mask

DISC = np.hypot(*(np.indices((40, 48)) - 18)) < 9
HOLE = DISC[..., None]
PHOTO = np.random.default_rng(0).integers(256, size=(40, 48, 3), dtype=np.uint8)


def as_jpeg(pixels):
    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, "JPEG", subsampling=0)
    return np.asarray(Image.open(buffer))


CLEAR = {
    "booleans": DISC,
    "0 and 1": DISC.astype(np.uint8),
    "0 and 1, as read": DISC / np.float32(255),
    "labels": np.uint8(DISC * (1 + np.arange(48) % 5)),
    "many labels": DISC * (1 + 99 * np.arange(48)),
    "flat shades": np.uint8(DISC * np.where(np.arange(48) < 18, 5, 40)),
    "flat shades of 16 bits": np.uint16(DISC * np.where(np.arange(48) < 18, 5, 40)),
    "red and dark green": np.uint8(
        HOLE * np.where(np.arange(48)[:, None] < 18, [255, 0, 0], [0, 90, 0])
    ),
    "16 bits": np.uint16(DISC * 65535),
    "dim grey": np.uint8(DISC * 100),
    "white on dark grey": np.uint8(40 + DISC * 215),
    "JPEG": as_jpeg(np.uint8(DISC * 255)),
    "JPEG, as read": as_jpeg(np.uint8(DISC * 255))[..., None] / 255,
    "blue": np.uint8(HOLE * [0, 0, 200]),
    "red JPEG": as_jpeg(np.uint8(HOLE * [255, 0, 0])),
    "a green layer": np.uint8(HOLE * [0, 255, 0, 128]),
    "a white layer over hidden white": np.uint8([255, 255, 255, 0] + HOLE * [0, 0, 0, 255]),
    "white with opaque alpha": np.uint8([0, 255] + HOLE * [255, 0]),
}
DOUBTFUL = {
    "a black layer": (np.uint8(HOLE * [0, 255]), DISC),
    "erased from black": (np.uint8(~HOLE * [0, 0, 0, 255]), DISC),
    "erased from a photograph": (np.dstack([PHOTO, np.uint8(~DISC * 255)]), DISC),
    "erased from white": (np.uint8(~HOLE * [255, 255]), ~DISC),
    "erased from paper": (np.dstack([235 + PHOTO // 16, np.uint8(~DISC * 255)]), DISC),
    "erased from the dark": (
        np.dstack([np.uint8((PHOTO / 255) ** 9 * 240 + 8), np.uint8(~DISC * 255)]),
        DISC,
    ),
    "white, black and erased": (np.uint8(np.dstack([DISC, ~np.eye(40, 48, 30, bool)]) * 255), DISC),
    "red on blue": (np.uint8(np.where(HOLE, [255, 0, 0], [0, 0, 255])), DISC),
    "pink on white": (np.uint8(255 - HOLE * [0, 60, 50]), DISC),
    "red on white": (np.uint8(255 - HOLE * [0, 255, 255]), ~DISC),
}


@pytest.mark.parametrize("name", CLEAR)
def test_a_clear_mask_marks_its_part_and_no_more(name):
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(as_mask(CLEAR[name], DISC.shape), DISC)
    if CLEAR[name].shape[2:] in ((), (1,)):
        np.testing.assert_array_equal(jax.jit(lambda x: as_mask(x, (40, 48)))(CLEAR[name]), DISC)


@pytest.mark.parametrize("name", DOUBTFUL)
def test_a_doubtful_mask_says_which_part_is_taken(name):
    mask, expected = DOUBTFUL[name]
    with pytest.warns(UserWarning, match="is taken"):
        np.testing.assert_array_equal(as_mask(mask, DISC.shape), expected)


def test_inpainting_repaints_just_the_disc_of_a_jpeg_and_warns_of_an_empty_mask():
    image, key = PHOTO[..., :1] / np.float32(255), jax.random.key(0)
    model = fj.mrf.fit_gaussian(image, radius=1)
    filled = fj.inpaint(key, model, image, CLEAR["JPEG, as read"])
    np.testing.assert_array_equal(filled != image, HOLE)
    with pytest.warns(UserWarning, match="empty"):
        np.testing.assert_array_equal(fj.inpaint(key, model, image, DISC & False), image)


@pytest.mark.parametrize("mask", [DISC.T, DISC * np.nan, DISC.astype(str), HOLE.repeat(5, 2)])
def test_what_is_no_mask_is_refused(mask):
    with pytest.raises(fj.InputError, match="mask"):
        as_mask(mask, DISC.shape)


def test_a_message_shows_an_array_by_its_shape():
    model = fj.load(Path(__file__).parent / "io/version1/multiscale.npz")
    for mistake in (
        lambda: fj.multiscale.blend(jax.random.key(0), model, model, DISC),
        lambda: fj.frame.Options(levels=DISC),
        lambda: fj.frame.Options(gain=DISC),
        lambda: fj.multiscale.SampleOptions(effort=DISC),
    ):
        with pytest.raises(fj.InputError, match=r"^\w+ is an array of shape \(40, 48\); [^\n]*$"):
            mistake()
