"""What Python's callers may give as a picture or a key, and the check of value scales."""

import inspect
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest
import references
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage

import frame_jax as fj
from frame_jax._base import cluster
from frame_jax._signal import materials
from frame_jax._signal.exemplars import prepare

KEY = jax.random.key(0)
GREY = np.uint8(255 * references.stripes((64, 64)).clip(0, 1))
COLOUR = np.dstack([GREY, GREY.T, 255 - GREY])
OLD = Path(__file__).parent / "io/version1"
pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("mode", ["P", "CMYK", "YCbCr", "HSV", "RGBX"])
def test_a_pillow_image_gives_the_colours_that_it_shows(mode):
    image = Image.fromarray(COLOUR).convert(mode)
    np.testing.assert_allclose(255 * prepare(image).images[0], image.convert("RGB"), atol=1e-3)


def test_the_mask_of_a_masked_array_is_not_learnt():
    hidden = GREY > 200
    found = prepare(np.ma.array(np.where(hidden, 7e3, GREY), mask=hidden), ~hidden)
    np.testing.assert_array_equal(found.images[0], prepare(GREY + 0.0, ~hidden).images[0])
    with pytest.warns(UserWarning, match=f"{hidden.sum()} pixel.* left out"):
        found = prepare(np.ma.masked_invalid(np.where(hidden, np.nan, COLOUR.T).T))
    np.testing.assert_array_equal(found.valid[0], ~hidden.T)


@pytest.mark.parametrize(
    ("dtype", "code"), [("f4", -9999), ("i2", -32768), ("f4", 3.4e38), ("f8", -1.7e308)]
)
def test_a_customary_no_data_value_is_left_out_or_refused(dtype, code):
    heights = GREY.astype(dtype)
    heights[:3] = code
    with pytest.warns(UserWarning, match="192 pixel"):
        found = prepare(heights)
    assert found.value_range == (GREY[3:].min(), GREY[3:].max()) and found.valid[0].sum() == 3904
    with np.errstate(over="ignore"), pytest.raises(fj.InputError, match=r"192 .* no data"):
        fj.shape.plane(heights)


def test_such_a_value_among_real_ones_is_data():
    assert prepare(np.arange(-12000, -7904).reshape(64, 64)).valid[0].all()


def test_channels_that_come_first_get_a_warning():
    with pytest.warns(UserWarning, match=r"\(3, 64, 64\).*\(height, width, channels\)"):
        prepare(COLOUR.transpose(2, 0, 1))
    assert prepare(np.ones((64, 64, 31))).channels == 31


def test_like_modes_are_brought_to_one():
    opaque, cut = np.dstack([COLOUR, 0 * GREY + 255]), np.dstack([COLOUR, GREY | 1])
    for pair, shown in [((opaque, COLOUR), COLOUR), ((np.dstack([GREY] * 3), GREY), GREY)]:
        for image in prepare(pair).images:
            np.testing.assert_allclose(255 * image, np.atleast_3d(shown), atol=1e-3)
    found = prepare([COLOUR, Image.fromarray(cut)]).images
    np.testing.assert_allclose(255 * np.array(found), [opaque, cut], 1e-6)
    with pytest.raises(fj.InputError, match="differ in channels"):
        prepare([GREY, COLOUR])


@pytest.mark.parametrize(
    "other", [GREY + 0.0, GREY * np.uint16(16), GREY / 127.5 - 1, GREY * np.int32(257)]
)
def test_pictures_on_two_scales_are_refused(other):
    calls = [
        lambda: prepare([GREY, other]),
        lambda: fj.classic.fill(KEY, GREY, np.eye(64), source=other),
        lambda: fj.tasks.segment(GREY, examples=[GREY, other]),
        lambda: fj.tasks.fit_detector(KEY, [other, GREY]),
        lambda: fj.tasks.fit_classifier(KEY, {"a": [GREY] * 2, "b": [other] * 2}),
    ]
    for call in calls:
        with pytest.raises(fj.InputError, match=r"values from .* values from .* one scale"):
            call()


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.floats(0, 1), st.sampled_from([1, 257, 1 / 255]), st.sampled_from([1, 257, 1 / 255]))
def test_a_dark_picture_is_on_the_same_scale_at_any_depth(light, first, second):
    def stored(levels, factor):
        return (levels * float(factor)).astype({1: "u1", 257: "u2"}.get(factor, "f4"))

    pair = stored(np.rint(light * GREY), first), stored(GREY, second)
    assert len(prepare(pair).images) == 2


def test_a_dim_picture_of_unknown_white_gets_only_a_warning():
    with pytest.warns(UserWarning, match="just dark"):
        prepare([GREY / 256.5, GREY / 4000])


def test_a_blemish_is_no_other_scale_and_a_dim_good_picture_hides_none():
    dark = [np.uint16(references.stripes((64, 64), k).clip(0, 1) * 800) for k in range(3)]
    with pytest.warns(UserWarning, match="too few"):
        detector = fj.tasks.fit_detector(KEY, np.stack(dark[:2])[..., None])
    dark[2][30, 10:50] = 65535
    assert fj.tasks.find_defects(detector, dark[2]).is_defective
    with pytest.warns(UserWarning, match="too few"):
        detector = fj.tasks.fit_detector(KEY, [GREY, GREY[::-1], GREY // 3])
    with pytest.raises(fj.InputError, match="one scale"):
        fj.tasks.find_defects(detector, GREY * np.uint16(16))


def test_a_gap_in_the_data_is_no_defect():
    *good, new = (references.stripes((96, 96), k) for k in range(6))
    new[30:55, 30:55] = -9999
    with pytest.warns(UserWarning, match="left out"):
        assert not fj.tasks.find_defects(fj.tasks.fit_detector(KEY, good), new).is_defective
    with pytest.raises(fj.InputError, match="no data"):
        fj.shape.plane(jax.numpy.asarray(new))


def test_what_an_older_release_saved_also_refuses_another_scale():
    uses = {
        "classifier": fj.tasks.classify,
        "detector": fj.tasks.find_defects,
        "gaussian": lambda model, image: fj.inpaint(KEY, model, image, np.eye(64)),
    }
    for name, use in uses.items():
        saved = fj.load(OLD / f"{name}.npz")
        use(saved, GREY)
        with pytest.raises(fj.InputError, match="one scale"):
            use(saved, GREY + 0.0)


@pytest.mark.parametrize("key", [0, None, GREY, jax.random.split(KEY)])
def test_every_function_refuses_what_is_not_a_key(key):
    lines = (OLD.parents[1] / "public.txt").read_text(encoding="utf-8").splitlines()
    functions = [eval(x.removesuffix("(0: key)")) for x in lines if x.endswith("(0: key)")]
    assert len(functions) > 20
    for function in functions:
        own = [*inspect.signature(function).parameters.values()][1:]
        with pytest.raises(fj.InputError, match="the key is"):
            function(key, **{each.name: None for each in own if each.default is each.empty})


def test_an_old_style_key_and_a_stack_of_examples_are_taken():
    assert fj.sample(jax.random.PRNGKey(0), fj.load(OLD / "gaussian.npz"), (8, 8)).ndim == 3
    labels = fj.tasks.segment(np.hstack([GREY, GREY.T]), examples=np.stack([GREY, GREY.T]))
    assert (labels == (np.arange(128) >= 64)).mean() > 0.95


@pytest.mark.parametrize("is_round", [False, True])
@pytest.mark.parametrize("has_examples", [False, True])
def test_a_transparent_surround_is_no_region(is_round, has_examples):
    y, x = np.indices((160, 160)) - 79.5
    down, seen = references.stripes((160, 160)), np.hypot(y, x) < 64
    seen = seen if is_round else np.maximum(abs(y), abs(x)) < 56
    pixels = np.dstack([np.where(x < 0, down, down.T) * seen, seen])
    image = fj.Picture(pixels, fj.Metadata(has_alpha=True))
    examples = [down[:48, :48], down.T[:48, :48]] if has_examples else None
    labels = fj.tasks.segment(image, regions=2, examples=examples)
    assert (labels == (x > 0) ^ labels[80, 40])[seen].mean() > 0.95 and labels.max() == 1


def normals(blur=1.0):
    slopes = np.gradient(ndimage.gaussian_filter(np.random.default_rng(0).random((64, 64)), blur))
    vectors = np.dstack([*(0.5 * np.array(slopes) / np.std(slopes)), np.ones((64, 64))])
    return np.uint8(127.5 * (1 + vectors / np.linalg.norm(vectors, axis=2, keepdims=True)) + 0.5)


@pytest.mark.parametrize("form", ["jpeg", "two", "dark blue", "full blue"])
def test_a_normal_map_is_seen_in_any_packing_and_made_unit(form, tmp_path):
    old = normals(0.6)
    if form == "jpeg":
        Image.fromarray(old).save(tmp_path / "n.jpg", quality=90, subsampling="4:2:0")
        old = fj.read_image(tmp_path / "n.jpg")
    elif form == "two":
        old = old[..., :2]
    else:
        old[..., 2] = 255 * (form == "full blue")
    with warnings.catch_warnings(action="ignore"):
        images, found = materials.check_maps({"n": old, "colour": COLOUR}, None)
    assert found == ["n"]
    kind = materials.describe(images["n"], is_normal=True)
    new = materials.finish(jax.numpy.asarray(1.1 * images["n"]), kind)
    lengths = np.linalg.norm(2 * new - 1, axis=2)
    assert lengths.max() < 1 + 1e-5 and (form == "two" or lengths.min() > 1 - 1e-5)


def test_other_maps_are_not_taken_for_normals():
    maps = {"olive": np.dstack([GREY, GREY, 0 * GREY]), "alpha": np.dstack([GREY, GREY | 240])}
    maps |= {"sky": np.dstack([GREY // 2 + 40, GREY // 2 + 110, GREY // 4 + 190]), "rgb": COLOUR}
    assert materials.check_maps(maps, None)[1] == []


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        ({"SLURM_STEP_NUM_NODES": "2", "SLURM_NTASKS": "2"}, []),
        ({"SLURM_STEP_NUM_NODES": "2", "SLURM_NTASKS": "8"}, None),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "1"}, []),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "4"}, None),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "1", "JAX_LOCAL_DEVICE_IDS": "2"}, None),
    ],
)
def test_a_task_that_is_alone_on_its_node_is_not_held_to_one_gpu(
    environment, expected, monkeypatch
):
    """JAX takes an empty list of devices as no restriction, and None as the task's own number."""
    calls = []
    monkeypatch.setattr(cluster.os, "environ", environment)
    monkeypatch.setattr(jax.distributed, "initialize", lambda **given: calls.append(given))
    cluster._connect(None, None, None)
    assert calls == [{"local_device_ids": expected}]
