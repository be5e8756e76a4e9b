"""`frame-jax measure`."""

import csv
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import frame_jax as fj
from frame_jax.plot import microstructure

# Layers across x: of every 4 voxels, one is 255.
LAYERS = np.broadcast_to(np.uint8(255) * (np.arange(8) % 4 == 0), (4, 6, 8))


def table(out):
    rows = csv.DictReader(out.splitlines())
    return {tuple(x.values())[:-2]: (float(x["value"]), x["unit"]) for x in rows}


@pytest.mark.slow
def test_a_volume_is_measured_in_its_own_unit(run):
    fj.write_volume("v.tif", fj.Volume(LAYERS, (3, 2, 0.5), "um"))
    status, out, err = run("measure", "v.tif", "--boundary", "wrap")
    assert (status, err) == (0, "frame-jax: v.tif has voxels of 0.5x2x3 um, by its calibration.\n")
    found = {key[1:]: value for key, value in table(out).items()}
    assert found["fraction", "255", "", "", ""] == (0.25, "")
    areas = [found["interface_area", "0", "255", axis, ""] for axis in ("z", "y", "x", "all")]
    assert areas == [(0, "1/um"), (0, "1/um"), (1, "1/um"), (1, "1/um")]
    assert [found["percolation", "0", "", axis, ""][0] for axis in "zyx"] == [1, 1, 0]
    assert found["two_point", "0", "", "x", "1.5"] == (0.5, "um")
    assert found["lineal_path", "0", "", "x", "1"] == (0.25, "um")
    assert found["lineal_path", "0", "", "z", "9"] == (0.75, "um")


@pytest.mark.parametrize(
    ("name", "pixels", "phases"),
    [
        ("grey.png", LAYERS[0], {"0", "255"}),
        ("rgb.png", np.dstack([LAYERS[0]] * 3), {"0", "255"}),
        ("red.png", LAYERS[0, ..., None] * np.uint8([1, 0, 0]), {"0 0 0", "255 0 0"}),
        ("signed.npy", LAYERS[0].astype(np.int16) - 1, {"-1", "254"}),
    ],
)
def test_a_picture_has_two_axes_and_its_phases_are_named_as_stored(run, name, pixels, phases):
    np.save(name, pixels) if name.endswith(".npy") else Image.fromarray(pixels).save(name)
    status, out, _ = run("measure", name, "--lags", 2)
    _, _, names, _, axes, distances = map(set, zip(*table(out), strict=True))
    assert (status, names, axes) == (0, phases, {"", "y", "x", "all"})
    assert distances == {"", "0", "1", "2"}


def test_samples_are_plotted_against_an_exemplar_that_is_never_periodic(run):
    fj.write_image("slice.png", LAYERS[0])
    np.save("a.npy", LAYERS / np.float32(255))
    np.save("b.npy", LAYERS // 255)
    words = "a.npy", "b.npy", "--exemplar=slice.png", "--plot=p.png", "--boundary=wrap"
    status, out, err = run("measure", *words)
    assert (status, err.count("warning")) == (0, 1)
    assert "b.npy has the value 1, which no --exemplar has" in err
    area = table(out)["slice.png", "interface_area", "0", "255", "x", ""]
    assert area == (pytest.approx(3 / 7, abs=1e-6), "1/voxel")
    assert np.ptp(fj.read_image("p.png")) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "unit", "shown", "last"),
    [(2, "um", "um", 6), (2000, "nm", "um", 6), (2, "au", "voxel", 3)],
)
def test_the_plot_has_a_unit_only_if_the_files_share_it(run, monkeypatch, size, unit, shown, last):
    fj.write_volume("a.tif", fj.Volume(LAYERS, 2, "um"))
    fj.write_volume("b.tif", fj.Volume(LAYERS, size, unit))
    figures, compare = [], microstructure.compare
    monkeypatch.setattr(
        microstructure, "compare", lambda *x: figures.append(compare(*x)) or figures[0]
    )
    assert run("measure", "a.tif", "--exemplar=b.tif", "--lags=3", "--plot=p.png")[0] == 0
    axes = figures[0].axes[-1]
    assert axes.get_xlabel() == f"Distance ({shown})"
    assert [line.get_xdata()[-1] for line in axes.lines] == [last] * 6


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("ok.png photo.png", "photo.png: the image has over 8 values"),
        ("ok.png --phases 1", "raise --phases"),
        ("ok.png --phases 300", "--phases is 300"),
        ("ok.png --lags 0", "--lags is 0"),
        ("thin.png", "thin.png: it is one pixel thin"),
        ("none.tif", "cannot read none.tif"),
        ("ok.png --plot p.pdf", "end its name with .png"),
        ("ok.png --plot ok.png", "--plot would overwrite ok.png"),
        ("thin.png --exemplar ok.png --plot ./ok.png", "--plot would overwrite ok.png"),
    ],
)
def test_a_mistake_is_one_line_and_nothing_is_printed_or_written(run, line, message):
    fj.write_image("ok.png", LAYERS[0])
    fj.write_image("thin.png", LAYERS[0, :1])
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, out, err = run("measure", *line.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert before == {path: path.read_bytes() for path in Path().iterdir()}
