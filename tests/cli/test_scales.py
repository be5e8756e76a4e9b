"""Stacks, and the physical size of their voxels."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage, spatial

import frame_jax as fj

FIELD = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(16, 96, 96)), 3, mode="wrap")
TWO = np.uint8(255) * (FIELD > 0)


@pytest.fixture
def ok(run):
    Image.fromarray(TWO[0]).save("two.png")

    def ok(line, status=0):
        found = run(*line.split())
        assert found[0] == status, found
        return found[1:]

    return ok


def imagej(name, pixels, size, unit="um", **notes):
    tifffile.imwrite(
        name, pixels, imagej=True, resolution=(1 / size,) * 2, metadata={"unit": unit, **notes}
    )


def crossings(plane, axis):
    """The changes of phase along each line, which no resampling should alter."""
    return np.count_nonzero(np.diff(plane, axis=axis)) / plane.shape[1 - axis]


def test_slices_of_two_scales_are_brought_to_one(ok, calls):
    imagej("fine.tif", TWO[0], 0.5, "\\u00B5m")
    imagej("coarse.tif", TWO[8, ::2, ::2], 1000, "nm")
    _, err = ok("volume --xy fine.tif --xz coarse.tif --size 8 -o v.tif")
    (xy,), (xz,), _ = calls.planes
    assert (xy.shape, xz.shape, {*xz.flat}) == ((96, 96), (48, 96), {0, 255})
    assert (xz == TWO[8, ::2]).mean() > 0.93
    assert crossings(xz, 1) == pytest.approx(crossings(TWO[8], 1), rel=0.1)
    new = fj.read_volume("v.tif")
    assert (new.voxel_size, new.unit) == ((1, 0.5, 0.5), "\u00b5m")
    assert "coarse.tif is resampled by 2x1" in err


def test_a_voxel_size_resamples_a_picture_and_a_calibrated_stack(ok, calls):
    ok("volume two.png --voxel_size 10x10x30nm --size 8 -o v.tif")
    np.testing.assert_equal(calls.planes, [[TWO[0]], [TWO[0, 1::3]], [TWO[0, 1::3]]])
    imagej("scan.tif", TWO, 1, spacing=2, axes="ZYX")
    ok("volume scan.tif --voxel_size 2um --size 8 -o v.tif")
    assert [plane[0].shape for plane in calls.planes] == [(48, 48), (16, 48), (16, 48)]
    assert "16 times off" in ok("volume scan.tif --voxel_size 2nm -o v.tif", 2)[1]


def test_a_resolution_yields_to_a_voxel_size_but_keeps_its_ratios(ok, calls):
    Image.fromarray(TWO[0]).save("a.png", dpi=(600, 600))
    Image.fromarray(TWO[8, ::2, ::2]).save("b.png", dpi=(300, 300))
    _, err = ok("volume --xy a.png --xz b.png --voxel_size 20um --size 8 -o v.tif")
    assert [plane[0].shape for plane in calls.planes] == [(96, 96)] * 3
    assert "overrules the resolution of a.png" in err


def test_enlarged_greys_follow_the_field(ok, calls):
    imagej("a.tif", np.float32(FIELD[0, 1::3, 1::3]), 3)
    ok("volume a.tif --voxel_size 1um --size 8 -o v.tif")
    assert abs(calls.planes[0][0] - FIELD[0])[4:-4, 4:-4].mean() < 0.02 * FIELD.std()


def test_known_voxels_give_their_scale(ok, calls):
    imagej("scan.tif", TWO, 0.5, spacing=2, axes="ZYX")
    ok("volume two.png --known scan.tif --mask two.png -o v.tif")
    assert fj.read_volume("v.tif").voxel_size == (2, 0.5, 0.5)
    assert calls.planes[1][0].shape == (24, 96)
    line = "volume two.png --known scan.tif --mask two.png --voxel_size 1um -o v.tif"
    assert "cannot be resampled" in ok(line, 2)[1]


@pytest.mark.slow
def test_a_model_keeps_its_voxel_size(ok):
    draft = "--size 16 --effort 0.3 -o v.tif"
    Image.fromarray(TWO[0, :48, :24]).save("two.png")
    ok(f"volume two.png --voxel_size 10x10x20nm --save m.npz {draft}")
    assert "m.npz was learnt at" in ok(f"volume m.npz {draft}")[1]
    new = fj.read_volume("v.tif")
    assert (new.voxel_size, new.unit) == ((20, 10, 10), "nm")
    assert "cannot be resampled" in ok(f"volume m.npz --voxel_size 10nm {draft}", 2)[1]


def test_a_line_says_where_the_scale_came_from(ok):
    Image.fromarray(TWO[0]).save("print.png", dpi=(300, 300))
    assert "84.6668x84.6668 um, by its resolution" in ok("measure print.png")[1]
    notes = "[Scan]\r\nPixelWidth=2.5e-008\r\nPixelHeight=2.5e-008\r\n"
    tifffile.imwrite("fei.tif", TWO[0], extratags=[(34682, "s", 0, notes)])
    out, err = ok("measure fei.tif")
    assert "25x25 nm, by its calibration" in err and ",x,25," in out


def test_a_folder_of_numbered_slices_is_a_volume(ok, calls):
    Path("slices").mkdir()
    for z, plane in enumerate(TWO):
        Image.fromarray(plane).save(f"slices/s{z}.png")
    np.testing.assert_array_equal(fj.read_volume("slices").voxels[..., 0], TWO, strict=True)
    ok("volume slices --slices 1 --size 8 -o v.tif")
    np.testing.assert_equal(calls.planes, [[TWO[8]], [TWO[:, 48]], [TWO[..., 48]]])
    files = " ".join(sorted(map(str, Path("slices").iterdir())))
    assert "give their folder" in ok(f"volume {files} -o v.tif", 2)[1]
    assert "neighbouring" in ok("volume slices/s0.png slices/s1.png --size 8 -o v.tif")[1]
    assert "neighbouring" not in ok("volume slices/s0.png slices/s8.png --size 8 -o v.tif")[1]
    assert "would overwrite" in ok("measure slices --plot slices/s3.png", 2)[1]
    Path("slices/s5.png").unlink()
    assert "missing after s4.png" in ok("measure slices", 2)[1]


def test_one_rule_for_axes(ok):
    tifffile.imwrite("deep.tif", TWO[:, :24, :24], photometric="minisblack", planarconfig="contig")
    assert "one picture of 24 bands" in ok("measure deep.tif", 2)[1]
    np.save("rgb.npy", np.uint8(255 * np.eye(3))[np.digitize(FIELD[0], [-0.02, 0.02])])
    out, _ = ok("measure rgb.npy")
    assert "0 0 255" in out and ",z," not in out
    tifffile.imwrite("5d.tif", TWO[None, :, None], metadata={"axes": "TZCYX"})
    np.testing.assert_array_equal(fj.read_volume("5d.tif").voxels[..., 0], TWO)
    imagej("cut.tif", TWO, 1, axes="ZYX")
    Path("cut.tif").write_bytes(Path("cut.tif").read_bytes()[: TWO.size // 2])
    assert "truncated" in ok("measure cut.tif", 2)[1]


def test_labels_that_would_be_learnt_as_greys_are_named(ok, calls):
    seeds = spatial.KDTree(96 * np.random.default_rng(0).random((80, 2)))
    grains = seeds.query(np.moveaxis(np.indices((96, 96)), 0, 2))[1]
    tifffile.imwrite("grains.tif", np.int32(grains))
    assert "a number for each grain" in ok("volume grains.tif -o v.tif", 2)[1]
    Image.fromarray(TWO[0]).resize((80, 80), Image.BILINEAR).save("soft.png")
    assert "threshold it again, or give --phases 0" in ok("volume soft.png -o v.tif", 2)[1]
    ok("volume soft.png --phases 0 --size 8 -o v.tif")
    # A smooth field in few levels is flat in places too.
    Image.fromarray(np.uint8(8 + 2 * FIELD[0] / FIELD.std())).save("field.png")
    ok("volume field.png --size 8 -o v.tif")
    assert "for each grain" in ok("fit grains.tif -o m.npz")[1]


@pytest.mark.slow
def test_a_z_that_no_file_records_comes_from_the_voxel_size(ok, calls):
    Path("slices").mkdir()
    for z, plane in enumerate(TWO):
        imagej(f"slices/{z}.tif", plane, 0.5)
    tifffile.imwrite("print.tif", TWO, resolution=(150, 150))
    for source in ("slices", "print.tif", "two.png --known print.tif --mask two.png"):
        ok(f"volume {source} --voxel_size 0.5x0.5x2um --size 96x96x16 -o v.tif")
        assert len(calls.planes[1][0]) == (24 if "known" in source else 16)
    assert "does not give z" in ok("measure slices")[1]
    imagej("slices/3.tif", TWO[3], 2)
    assert "differ in their scale" in ok("measure slices", 2)[1]


def test_slices_of_both_polarities_stack_by_their_numbers(ok):
    Path("slices").mkdir()
    for z, plane in enumerate(TWO):
        tifffile.imwrite(f"slices/{z}.tif", plane, photometric=z % 2)
    np.testing.assert_array_equal(fj.read_volume("slices").voxels[..., 0], TWO)
