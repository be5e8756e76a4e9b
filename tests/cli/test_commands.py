import os
import re
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pytest
import references
from PIL import Image

import frame_jax as fj
from frame_jax.field.pursuit import stages
from frame_jax.io.read import read_picture

FRAME = ["--method", "frame", "--filters", "1"]


@pytest.mark.slow
def test_synth_is_fit_then_sample(run, monkeypatch):
    monkeypatch.setattr(stages, "_affordable_steps", lambda _: 4)
    assert run("synth", "photo.png", *FRAME, "--out", "new.png", "--seed=3")[:2] == (0, "new.png\n")
    status, out, err = run("fit", "photo.png", *FRAME, "--out", "model.npz", "--seed=3")
    assert (status, out) == (0, "model.npz\n")
    assert "100%" in err
    run("sample", "model.npz", "--out", "again.png", "--seed", 3)
    new = read_picture("new.png").pixels
    assert (new.shape, new.dtype) == ((40, 56, 1), np.uint8)
    np.testing.assert_array_equal(new, read_picture("again.png").pixels)

    _, out, _ = run("sample", "model.npz", "--out", "é b.TIF", "--size", "31x17", "--count", 2)
    first, second = map(fj.read_image, out.splitlines())
    assert first.shape == (17, 31, 1)
    assert (first != second).mean() > 0.3

    status, out, err = run("explain", "model.npz", "--out", "figure.png", "--steps", 10)
    assert (status, out) == (0, "figure.png\n")
    assert "10 frozen sweeps" in err
    figure = np.asarray(Image.open("figure.png").convert("L"))
    assert min(figure.shape) > 600
    assert 0.05 < (figure < 250).mean() < 0.6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "image"),
    [
        ("deep.png", (references.stripes((40, 56))[..., None] * [6e4, 3e4, 1e4]).astype("uint16")),
        ("heights.tif", references.stripes((40, 56))[..., None] * 900 - 300),
        ("bands.npy", references.stripes((40, 56))[..., None] * np.float32([1, 2, 3, 0])),
    ],
)
def test_output_keeps_the_channels_the_depth_and_the_range(run, monkeypatch, name, image):
    monkeypatch.setattr(stages, "_affordable_steps", lambda _: 4)
    fj.write_image(name, image)
    assert run("synth", name, *FRAME, "--out", f"new {name}")[0] == 0
    new = read_picture(f"new {name}").pixels
    assert (new.shape, new.dtype) == (image.shape, image.dtype)
    assert (new.min(axis=(0, 1)) >= image.min(axis=(0, 1))).all()
    assert (new.max(axis=(0, 1)) <= image.max(axis=(0, 1))).all()
    assert new[..., 0].std() > 0.5 * image[..., 0].std()


# The command, with this process's devices: they set XLA's threads, and so the order of its sums.
ALIKE = """
import jax
from frame_jax.cli import cluster, main
jax.config.update("jax_num_cpu_devices", 4)
cluster.devices = lambda: jax.devices()[:1]
main.run()
"""


@pytest.mark.slow
def test_a_killed_fit_resumes_to_the_same_model(run, tmp_path):
    words = ["fit", "photo.png", *FRAME, "--checkpoint", "state.npz", "--out", "resumed.npz"]
    environment = {**os.environ, "XDG_CACHE_HOME": str(tmp_path / "cache")}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    with subprocess.Popen([sys.executable, "-c", ALIKE, *words], env=environment) as process:
        while not Path("state.npz").exists() and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    assert not fj.load("state.npz").is_final
    assert any((tmp_path / "cache" / "frame-jax").iterdir())
    assert run(*words)[0] == run("fit", "photo.png", *FRAME, "--out", "whole.npz")[0] == 0
    jax.tree.map(np.testing.assert_array_equal, fj.load("resumed.npz"), fj.load("whole.npz"))
    assert "another fit" in run(*words, "--seed", 1)[2]
    assert "is a checkpoint" in run("sample", "state.npz", "--out", "new.png")[2]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "no command"),
        ("paint photo.png", "not a command"),
        ("synth photo.png", "--out is missing"),
        ("synth --out old.png", "0 paths"),
        ("synth absent.png --out old.png", "absent.png"),
        ("synth cut.png --out old.png", "cut.png"),
        ("synth words.png --out old.png", "words.png"),
        ("synth nan.npy --out old.png", "nan.npy.*NaN"),
        ("synth tiny.png --out old.png", "too small"),
        ("synth tiny.png --method frame --out old.png", "too small"),
        ("synth photo.png colour.png --out old.png", "differ in channels"),
        ("synth photo.png --out nowhere/new.png", "nowhere"),
        ("synth photo.png --out new.doc", r"\.doc"),
        ("synth photo.png --out ./photo.png", "overwrite"),
        ("synth photo.png --out old.png --size 0", "--size"),
        ("synth photo.png --out old.png --size 4x", "--size"),
        ("synth photo.png --out old.png --count 0", "--count"),
        ("synth photo.png --out old.png --method magic", "--method"),
        ("synth photo.png --out old.png --colour red", "colour"),
        ("fit photo.png --method frame --levels 1 --out old.npz", "levels"),
        ("fit photo.png --method frame --checkpoint old.png --out new.npz", "old.png"),
        ("fit photo.png --method frame --checkpoint old.npz --out new.npz", "is a model"),
        ("fit photo.png --method frame --checkpoint new.npz --out new.npz", "overwrite"),
        ("sample cut.npz --out old.png", "damaged"),
        ("sample photo.png --out old.png", "not a frame-jax model"),
        ("sample old.npz --out old.png --levels 4", "levels"),
        ("explain old.npz --out figure.doc", "extension"),
    ],
)
def test_a_mistake_is_one_line_and_harms_no_file(run, line, cause):
    fj.write_image("old.png", np.eye(4))
    fj.write_image("tiny.png", np.eye(3))
    fj.write_image("colour.png", np.zeros((40, 40, 3)) + np.array([0, 0.5, 1]))
    np.save("nan.npy", np.where(np.eye(40), np.inf, 0))
    fj.save("old.npz", fj.frame.from_filters([[1]], [[0, 1]], [(0, 1)]))
    Path("cut.png").write_bytes(Path("photo.png").read_bytes()[:500])
    Path("cut.npz").write_bytes(Path("old.npz").read_bytes()[:500])
    Path("words.png").write_text("not a picture")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, out, err = run(*line.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert re.search(cause, err)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_help_lists_the_commands_and_their_flags(run):
    assert "explain" in run("--help")[1]
    status, out, _ = run("sample", "--help")
    assert status == 0
    assert "--size" in out
    assert "--levels" not in out
