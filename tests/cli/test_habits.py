"""Command lines as people type them, folders as they keep them, and outputs that spare inputs."""

import io
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import references
from PIL import Image

import frame_jax as fj
from frame_jax.cli import folders, main, words

MODEL = Path(__file__).parents[1] / "io/version1/gaussian.npz"


@pytest.fixture
def files(run):
    for seed in range(3):
        image = references.stripes((64, 64), seed)
        for name, own in [("train/down", image), ("train/across", image.T), ("good", image)]:
            Path(name).mkdir(parents=True, exist_ok=True)
            fj.write_image(f"{name}/{seed}.png", own)
    fj.write_image("mask.png", np.eye(40, 56))
    shutil.copy(MODEL, "model.npz")


def parsed(command, line):
    values = main.COMMANDS[command].flags()
    paths = values([command, *words.normalised(shlex.split(line), values)])[1:]
    return paths, {name: values[name].value for name in values if values[name].present}


@pytest.mark.parametrize(
    ("command", "line", "paths", "flags"),
    [
        ("synth", "a -o b --remove-lighting", "a", {"out": "b", "remove_lighting": True}),
        (
            "synth",
            "--no-whiten a-b --method heeger-bergen",
            "a-b",
            {"whiten": False, "method": "heeger_bergen"},
        ),
        (
            "synth",
            "--nowhiten -out=x-y --clahe=false -- -a",
            "-a",
            {"whiten": False, "out": "x-y", "clahe": False},
        ),
        ("shape", "a --focal-length -3", "a", {"focal_length": -3}),
        ("fit", "a --out=--odd", "a", {"out": "--odd"}),
        ("segment", "a --examples b,c --examples d", "a", {"examples": ["b", "c", "d"]}),
        ("defects", "a --good b --good c,d", "a", {"good": ["b", "c,d"]}),
        ("defects", "--good b.png a.png", "a.png", {"good": ["b.png"]}),
        ("defects", "--good g/b.png a.png c.png", "a.png c.png", {"good": ["g/b.png"]}),
        ("defects", "--good d/g/b.png d/h/a.png c", "d/h/a.png c", {"good": ["d/g/b.png"]}),
        ("inpaint", "a --exemplar b --exemplar c", "a", {"exemplar": ["b", "c"]}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_flags_are_read_as_people_type_them(command, line, paths, flags):
    assert parsed(command, line) == (paths.split(), flags)


@pytest.mark.parametrize(
    ("line", "good", "warning"),
    [
        ("a.png --good g/1.png g/2.png g/3.png", "g/1.png g/2.png g/3.png", "2 file"),
        ("--good g/ok1.jpg g/ok2.jpg a.png", "g/ok1.jpg g/ok2.jpg", "1 file"),
        ("a.png --good g/x/1.png g/y/1.png", "g/x/1.png g/y/1.png", "1 file"),
        ("--good 1.png 2.png a.png", "1.png", "only 1.png"),
        ("--good g/1.png g/2.png g/3.png --save d", "g/1.png g/2.png g/3.png", "2 file"),
        ("--good g/1.png g/2.png a.png", "g/1.png", "only g/1.png"),
        ("a.png --good g --seed 1 --seed 2", "g", "the last, 2"),
    ],
)
def test_a_doubtful_line_says_how_it_was_read(line, good, warning, run):
    for name in ["1.png", "2.png", "3.png", "x/1.png", "y/1.png", "ok1.jpg", "ok2.jpg", "bad.jpg"]:
        Path("g", name).parent.mkdir(parents=True, exist_ok=True)
        Path("g", name).touch()
    with pytest.warns(UserWarning, match=warning):
        paths, flags = parsed("defects", line)
    assert flags["good"] == good.split()
    assert paths[-1:] == ["a.png"] * ("a.png" in line)
    assert not set(paths) & set(flags["good"])


@pytest.mark.parametrize(
    "line", ["photo.png --out --seed=3", "photo.png --out -o x", "photo.png -o"]
)
def test_a_flag_is_not_taken_for_a_value(run, line):
    status, _, err = run("fit", *line.split())
    assert (status, [*Path().iterdir()]) == (2, [Path("photo.png")])
    assert "has no value" in err


def test_flags_may_come_from_a_file(run):
    Path("flags").write_text("--remove-lighting\n")
    assert parsed("fit", "--flagfile flags a") == (["a"], {"remove_lighting": True})


def test_help_lists_only_what_works(run):
    assert "quilt" not in run("fit", "--help")[1] + run("tile", "-h")[1]
    assert " quilt" in run("synth", "--help")[1]
    assert "--size WIDTHxHEIGHT" in run("extend", "--help")[1].splitlines()[0]
    assert "--good PATH" in run("defects", "--help")[1].splitlines()[0]


def test_a_flag_that_a_learnt_model_cannot_use_is_named(run, files):
    line = "inpaint photo.png --mask mask.png --model model.npz --octaves 1 -o new.png"
    status, out, err = run(*line.split())
    assert (status, out) == (0, "new.png\n")
    assert "frame-jax: warning: --model is learnt, and has no use for --octaves.\n" in err


@pytest.mark.parametrize("colour", [(255, 0, 0, 255), (0, 0, 0, 255), None])
def test_the_command_fills_what_a_mask_marks_or_says_that_it_is_empty(run, files, colour):
    hole = np.pad(np.ones((8, 8), bool), [(16, 16), (24, 24)]) & (colour is not None)
    Image.fromarray(np.uint8(hole[..., None] * (colour or (0, 0, 0)))).save("mask.png")
    status, _, err = run("inpaint", "photo.png", "--mask=mask.png", "--model=model.npz", "-o=a.png")
    changed = (fj.read_image("a.png") != fj.read_image("photo.png"))[..., 0]
    assert status == 0
    assert not changed[~hole].any()
    assert changed[hole].sum() >= 0.9 * hole.sum()
    assert ("is empty" in err) == (colour is None)


def test_inpaint_counts_the_pixels_that_are_infinite(run, files):
    image = references.stripes((40, 56))
    image[0, 1:11] = np.inf
    fj.write_image("gaps.tif", image)
    assert "10 NaN" in run("inpaint", "gaps.tif", "--mask=mask.png", "-o=a.tif")[2]


@pytest.mark.parametrize(
    "line",
    [
        "classify train photo.png --save train/down/0.png",
        "classify train --save linked/across/1.png",
        "defects photo.png --good good --out found --save found/photo.npy",
        "defects photo.png --good good --out found --save good/2.png",
        "defects train/down/1.png --good good --out good",
        "defects photo.png --good good --out .",
        "synth photo.png --out hard.png",
        "synth photo.png --method frame --out new.png --count 2 --checkpoint new_1.png",
        "fit photo.png --method frame --out a.npz --checkpoint good/../a.npz",
        "inpaint photo.png --mask mask.png --out mask.png",
        "tile photo.png --exemplar good/0.png --exemplar good/1.png --out good/1.png",
        "segment photo.png --out a.png --overlay ./a.png",
        "segment photo.png --examples good/0.png --examples good/1.png --out good/0.png",
        "shape photo.png --rectified a.png --figure a.png",
        "material good/0.png good/1.png --out good",
    ],
)
def test_no_output_replaces_an_input_or_another_output(run, files, line):
    Path("linked").symlink_to("train")
    Path("hard.png").hardlink_to("photo.png")
    before = {x: x.is_file() and x.read_bytes() for x in Path().rglob("*")}
    status, out, err = run(*line.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert "would overwrite" in err
    assert before == {x: x.is_file() and x.read_bytes() for x in Path().rglob("*")}


def test_a_folder_gives_every_picture_once_through_links(run, files):
    Path("set").mkdir()
    Path("set/linked").symlink_to("../good")
    Path("set/loop").symlink_to("..")
    Path("set/broken.png").symlink_to("nowhere")
    picture = Image.open("photo.png")
    for name, form in {"a.TGA": "TGA", "b.jfif": "JPEG", "scan 7": "PNG", ".c.png": "PNG"}.items():
        picture.save(f"set/{name}", form)
    Path("set/notes.txt").write_text("Not a picture.")
    with pytest.warns(UserWarning, match="broken.png"):
        found = [str(x.relative_to("set")) for x in folders.pictures_in("set")]
    assert found == ["a.TGA", "b.jfif", *(f"linked/{k}.png" for k in range(3)), "scan 7"]


def test_a_classifier_is_saved_with_no_image_and_has_its_linked_class(run, files):
    Path("train/down").rename("elsewhere")
    Path("train/down").symlink_to("../elsewhere")
    Path("train/empty").mkdir()
    status, _, err = run("classify", "train", "--method", "lbp", "--save", "saved")
    assert status == 0
    assert "train/empty has no readable picture" in err
    assert "photo.png,down," in run("classify", "saved", "photo.png")[1]


@pytest.mark.slow
def test_defects_keeps_every_good_path_and_passes_over_its_own_results(run, files):
    line = "defects photo.png --good good --out good/found --save good/found/saved"
    status, table, err = run(*line.split())
    assert (status, err.count("\n"), "3 different good picture(s) are too few" in err) == (
        0,
        1,
        True,
    )
    status, again, err = run(*line.split())
    assert (status, again) == (0, table)
    assert "passed over 2 file(s)" in err
    each = [f"--good=good/{k}.png" for k in range(3)]
    assert run("defects", *each, "--save", "d")[0] == 0
    assert run("defects", "photo.png", "--good", "d", "-o", "other")[1] == table
    assert run("defects", "photo.png", each[0], "-o", "other")[1] != table


def test_files_that_only_look_like_results_and_a_file_of_flags_are_not_overwritten(run, files):
    Path("good/day").mkdir()
    shutil.copy("good/0.png", "good/day/photo.png")
    np.save("good/day/photo.npy", fj.read_image("good/0.png")[..., 0])
    Path("flags").write_text("--seed=1", encoding="utf-8")
    for line in (
        "defects photo.png --good good -o good/day",
        "fit photo.png --flagfile flags -o flags",
    ):
        status, _, err = run(*line.split())
        assert status == 2 and "would overwrite" in err


def test_a_failing_stderr_loses_no_work(run, files, monkeypatch):
    class Broken(io.StringIO):
        def write(self, text):
            raise BrokenPipeError

    monkeypatch.setattr(sys, "stderr", Broken())
    assert run("classify", "train", "--save", "c.npz")[0] == 0 and Path("c.npz").exists()


def program(*arguments, environment=(), shell=(), **streams):
    command = [sys.executable, "-m", "frame_jax", "sample", "model.npz", "--size=8", *arguments]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams}
    return subprocess.run([*shell, *command], env={**os.environ, **dict(environment)}, **streams)


@pytest.mark.slow
@pytest.mark.parametrize(
    "how", references.slow_except(["pipe", "full", "closed", "cp1252"], "pipe")
)
def test_a_failing_stdout_loses_no_file(run, files, how):
    reader, writer = os.pipe()
    os.close(reader)
    with Path("/dev/full").open("wb") as full:
        settings = {
            "pipe": {"stdout": writer},
            "full": {"stdout": full},
            "closed": {"shell": ["sh", "-c", 'exec "$@" >&- 2>&-', "sh"]},
            "cp1252": {"environment": {"PYTHONIOENCODING": "cp1252"}},
        }
        done = program("--count=3", "--out=日本.png", **settings[how])
    os.close(writer)
    assert len([*Path().glob("日本_?.png")]) == 3
    assert (done.returncode, done.stderr.count(b"\n")) == ((2, 1) if how == "full" else (0, 0))
    assert how != "cp1252" or done.stdout.startswith(b"\\u65e5\\u672c_0.png\n")


@pytest.mark.slow
def test_a_damaged_cache_mends_itself(run, files, tmp_path):
    environment = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "cache")}
    program("--out=a.png", environment=environment)
    entries = [*Path("cache").glob("*_draw*-cache")]
    assert entries
    for each in entries:
        each.write_bytes(each.read_bytes()[:20])
    done = program("--out=b.png", environment=environment)
    assert (done.returncode, done.stderr) == (0, b"")
    assert all(each.stat().st_size > 20 for each in entries)
    assert Path("a.png").read_bytes() == Path("b.png").read_bytes()
