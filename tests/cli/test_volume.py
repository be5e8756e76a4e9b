"""`frame-jax volume`, and `--fractions`."""

from pathlib import Path

import jax
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

import frame_jax as fj
from frame_jax.cli import cluster

FIELD = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(24,) * 3), 1.5, mode="wrap")
LABELS = np.digitize(FIELD, np.quantile(FIELD, [0.3, 0.8])).astype(np.uint8)
HOLE = np.pad(np.ones((8, 8, 8), bool), 4)
DRAFT = "--size 16 --effort 0.3"


@pytest.fixture
def ok(run):
    tifffile.imwrite("real.tif", LABELS)
    for name, plane in zip("abc", (LABELS[3], LABELS[:, 9], LABELS[:, :, 17]), strict=True):
        Image.fromarray(plane).save(f"{name}.png")

    def ok(line):
        status, out, err = run(*line.split())
        assert status == 0, err
        return out.split(), err

    return ok


def fractions(labels):
    return np.bincount(labels.ravel(), minlength=3) / labels.size


@pytest.mark.slow
def test_a_real_volume_gives_volumes_and_a_model_that_draws_them_again(ok):
    notes = {"axes": "ZYX", "spacing": 2, "unit": "nm"}
    tifffile.imwrite("real.tif", LABELS, imagej=True, resolution=(2, 4), metadata=notes)
    out, err = ok(f"volume real.tif {DRAFT} --count 2 --preview p.png --save m.npz -o v.tif")
    assert out == ["m.npz", "v_0.tif", "p_0.png", "v_1.tif", "p_1.png"]
    assert err.count("100%") >= 3 and "warning" not in err
    first, second = map(tifffile.imread, out[1::2])
    assert (first.shape, first.dtype) == ((16, 16, 16), np.uint8)
    np.testing.assert_allclose(fractions(first), fractions(LABELS), atol=0.03)
    assert (first != second).mean() > 0.3
    assert min((np.diff(first, axis=axis) == 0).mean() for axis in range(3)) > 0.6
    with tifffile.TiffFile("v_0.tif") as tiff:
        assert notes.items() - tiff.imagej_metadata.items() == {("axes", "ZYX")}
        assert tiff.pages.first.resolution == (2, 4)

    ok(f"volume m.npz {DRAFT} -o again.npy")
    np.testing.assert_array_equal(np.load("again.npy"), first, strict=True)


@pytest.mark.slow
def test_given_fractions_are_in_rising_order_of_the_labels(ok):
    ok(f"volume a.png b.png {DRAFT} --fractions 0.15,0.6,0.25 --save m.npz -o v.npy")
    np.testing.assert_allclose(fractions(np.load("v.npy")), [0.15, 0.6, 0.25], atol=0.01)
    ok("sample m.npz --size 32 --effort 0.3 --fractions 0.5,0.3,0.2 -o p.png")
    new = np.asarray(Image.open("p.png"))
    np.testing.assert_allclose(fractions(new), [0.5, 0.3, 0.2], atol=0.01)


def test_effort_and_fractions_reach_a_picture_together(ok, monkeypatch):
    seen = []

    def sample(key, model, shape, options, **_):
        seen.append(options)
        return np.zeros(shape)

    monkeypatch.setattr(fj.api, "sample", sample)
    ok("synth a.png --effort 0.3 --fractions vary -o p.png")
    assert seen == [fj.multiscale.SampleOptions(effort=0.3, fractions="vary")]


@pytest.mark.slow
def test_known_voxels_stay_and_the_rest_is_filled(ok):
    known = LABELS[:16, :16, :16]
    np.save("known.npy", np.where(HOLE, np.nan, known))
    ok("volume real.tif --known known.npy --effort 0.3 -o v.tif")
    new = tifffile.imread("v.tif")
    np.testing.assert_array_equal(new[~HOLE], known[~HOLE], strict=True)
    assert {*new[HOLE].tolist()} == {0, 1, 2}


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["", "--known known.npy"])
def test_devices_share_whole_volumes(ok, monkeypatch, flags):
    if jax.device_count() < 2:
        pytest.skip("needs 2 devices")
    np.save("known.npy", np.where(HOLE, np.nan, LABELS[:16, :16, :16]))
    alone, _ = ok(f"volume real.tif {DRAFT} {flags} --count 7 --save m.npz -o alone.npy")
    monkeypatch.setattr(cluster, "devices", lambda: jax.devices()[:2])
    shared, _ = ok(f"volume m.npz {DRAFT} {flags} --count 7 -o shared.npy")
    # Shared programs round differently, and the descent can amplify that until a small fill is
    # another draw. On average a volume stays much nearer to its counterpart than to the others.
    differ = np.array([[(np.load(a) != np.load(b)).mean() for a in alone[1:]] for b in shared])
    assert np.diag(differ).mean() < 0.7 * differ[~np.eye(7, dtype=bool)].mean(), differ


@pytest.mark.parametrize(
    ("words", "planes"),
    [
        ("a.png b.png", ["ab"]),
        ("--xy a.png", ["a"]),
        ("--xy a.png --xz b.png --yz c.png --xy c.png", ["ac", "b", "c"]),
        ("--xy a.png --xz b.png", ["a", "b", "b"]),
        ("--xy a.png --yz b.png", ["a", "b", "b"]),
        ("a.png --xz b.png", ["a", "b", "a"]),
    ],
)
def test_each_plane_gets_its_slices(ok, calls, words, planes):
    ok(f"volume {words} --size 4x5x6 --phases 5 -o v.npy")
    expected = [[np.asarray(Image.open(f"{x}.png")) for x in plane] for plane in planes]
    np.testing.assert_equal(calls.planes, expected)
    assert (np.load("v.npy").shape, calls.options.phases) == ((6, 5, 4), 5)


def test_a_volume_is_cut_and_a_thin_stack_is_not(ok, calls):
    ok("volume real.tif --slices 2 --size 4 -o v.npy")
    expected = [[LABELS.take(k, axis) for k in (6, 18)] for axis in range(3)]
    np.testing.assert_equal(calls.planes, expected)
    tifffile.imwrite("thin.tif", LABELS[:5])
    assert "only 5 pages" in ok("volume thin.tif --size 4 -o v.npy")[1]
    np.testing.assert_equal(calls.planes, [[*LABELS[:5]]])


FORMS = {
    "bool.npy": LABELS[0] > 0,
    "wide.npy": LABELS.astype("i8") * 70_000 - 5,
    "wide.tif": LABELS[0].astype("i4"),
    "deep.png": LABELS[0].astype("u2") * 300,
    "float.tif": LABELS / np.float32(3),
    "colour.png": np.uint8([[9, 0, 0], [0, 200, 7], [5, 5, 255]])[LABELS[0]],
    "colour.npy": np.uint8([[9, 0, 0], [0, 200, 7], [5, 5, 255]])[LABELS[0]],
}


@pytest.mark.parametrize("name", FORMS)
def test_the_labels_and_their_type_are_kept(ok, calls, name):
    writers = {".npy": np.save, ".tif": tifffile.imwrite, ".png": fj.write_image}
    writers[Path(name).suffix](name, FORMS[name])
    ok(f"volume {name} --size 12 -o v.tif")
    new = tifffile.imread("v.tif")
    assert new.shape == (12, 12, 12, 3)[: 3 + name.startswith("colour")]
    np.testing.assert_array_equal(np.unique(new), np.unique(FORMS[name]), strict=True)


@pytest.mark.parametrize(
    ("words", "size", "unit"),
    [
        ("a.png", None, None),
        ("fine.png", (10, 10, 10), "um"),
        ("--xy fine.png --xz tall.png", (20, 10, 10), "um"),
        ("fine.png --voxel_size 0.5", (0.5, 0.5, 0.5), None),
        ("fine.png --voxel-size 1x2x2.5e1nm", (25, 2, 1), "nm"),
        ("a.png --voxel_size 3\u00b5m", (3, 3, 3), "\u00b5m"),
    ],
)
def test_the_voxel_size(ok, calls, words, size, unit):
    Image.fromarray(LABELS[0]).save("fine.png", dpi=(2540, 2540))
    Image.fromarray(LABELS[1]).save("tall.png", dpi=(2540, 1270))
    ok(f"volume {words} --size 4 -o v.tif")
    new = fj.read_volume("v.tif")
    assert (new.voxel_size, new.unit) == (size, unit)


@pytest.mark.parametrize(("dtype", "white"), [("u1", 1), ("i8", 1), ("f4", 1), ("f4", 255)])
def test_known_labels_may_be_stored_in_another_type(ok, calls, dtype, white):
    known = LABELS[:16, :16, :16]
    np.save("known.npy", np.where(HOLE, 77, known / white).astype(dtype))
    tifffile.imwrite("mask.tif", HOLE * np.uint8(255))
    ok("volume a.png --known known.npy --mask mask.tif -o v.npy")
    np.testing.assert_array_equal(calls.hole, HOLE)
    np.testing.assert_allclose(255 * calls.known[~HOLE, 0], known[~HOLE], atol=1e-4)
    # The numbers are kept, in their type. Whole floats go back to the slices' type.
    expected = known if (dtype, white) == ("f4", 1) else np.load("known.npy")
    np.testing.assert_array_equal(np.load("v.npy")[~HOLE], expected[~HOLE], strict=True)
    assert {*np.load("v.npy").flat} == {*expected[~HOLE]}


def test_the_preview_shows_the_middle_cuts_from_black_to_white(ok, calls):
    ok("volume a.png --size 200x6x4 --preview p.png -o v.npy")
    new, sheet = np.load("v.npy"), np.asarray(Image.open("p.png"))
    for left, cut in ((10, new[2]), (220, new[:, 3]), (430, new[:, :, 100])):
        shown = sheet[26 : 26 + len(cut), left : left + cut.shape[1], 0]
        np.testing.assert_allclose(shown, cut * 127.5, atol=0.5)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("volume", "no slice was given"),
        ("volume absent.png --size 513", "limit of 512x512x512"),
        ("volume a.png --size 16x16", "WIDTHxHEIGHTxDEPTH"),
        ("volume a.png --size 0", "WIDTHxHEIGHTxDEPTH"),
        ("volume a.png -o v.png", "holds no volume"),
        ("volume real.tif -o real.tif", "would overwrite real.tif"),
        ("volume --xy a.png --preview a.png", "would overwrite a.png"),
        ("volume a.png --known real.tif -o real.tif", "would overwrite real.tif"),
        ("volume a.png --save v.tif", "which --out writes"),
        ("volume a.png --preview p.pdf", "cannot write p.pdf"),
        ("volume --xz a.png", "plane xy"),
        ("volume a.png --xy a.png --xz b.png --yz c.png", "no plane for a.png"),
        ("volume --xy real.tif", "takes pictures"),
        ("volume a.png --slices 3", "for a real volume"),
        ("volume a.png --phases 17", "from 0 to 16"),
        ("volume a.png --effort 0", "effort is"),
        ("volume a.png --voxel_size 1x2", "--voxel_size is"),
        ("volume a.png --voxel_size 0um", "--voxel_size is"),
        ("volume a.png --voxel_size 1e-12m", "another unit"),
        ("volume a.png --fractions half", "--fractions is 'half'"),
        ("volume a.png --fractions 0.5,0.2,0.1", "sum to 1"),
        ("volume a.png --fractions 0.5,0.5", "2 number(s) for 3 phases"),
        ("volume a.png --fractions vary --phases 2", "no phases"),
        ("volume a.png --mask real.tif", "no --known"),
        ("volume a.png --known real.tif", "mark some"),
        ("volume a.png --known real.tif --mask photo.png", "56x40 but real.tif is 24x24x24"),
        ("volume a.png --known real.tif --mask real.tif --size 16", "--known is 24x24x24"),
        ("volume a.png --known stray.npy", "holds 7, which is no phase"),
        ("volume photo.png --known bright.npy", "one scale"),
        ("volume m.npz a.png", "give it alone"),
        ("volume m.npz --slices 3 --phases 2", "drop --slices and --phases"),
        ("synth photo.png --fractions vary", "no phases"),
        ("synth a.png --fractions 0.5,0.5", "2 number(s) for 3 phases"),
        ("synth a.png --fractions vary --method frame", "for multiscale models"),
    ],
)
def test_a_mistake_is_one_line_before_any_work(ok, run, line, cause):
    np.save("stray.npy", np.where(HOLE, np.nan, 7))
    np.save("bright.npy", np.where(HOLE, np.nan, 70_000))
    before = {*Path().iterdir()}
    status, out, err = run(*line.split(), *([] if " -o " in line else ["-o", "v.tif"]))
    assert (status, out, err.count("\n")) == (2, "", 1), err
    assert cause in err
    assert {*Path().iterdir()} == before


def test_the_help_states_the_limit(run):
    assert "512x512x512" in run("volume", "--help")[1]
