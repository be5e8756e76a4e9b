import csv
import io
import os
from pathlib import Path

import numpy as np
import pytest
import references
from PIL import Image

import frame_jax as fj
from frame_jax.cli.commands import classify
from frame_jax.io.read import read_picture


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.fixture
def folder(run):
    for name, turn in (("upright", 0), ("lével, flat", 1)):
        Path("train", name).mkdir(parents=True)
        for k in range(2):
            fj.write_image(f"train/{name}/{k}.PNG", np.rot90(references.stripes((80, 80), k), turn))
    for stray in ("notes.txt", "upright/._0.png", "upright/cut.jpg", "upright/Thumbs.db"):
        Path("train", stray).write_text("not a picture")


def test_classify_and_search_pass_over_stray_files(run, folder):
    fj.write_image("=new.png", references.stripes((50, 50), 5).T)
    status, out, err = run("classify", "train", "photo.png", "=new.png", "--save", "saved.npz")
    assert (status, err.count("skipped"), "cut.jpg" in err) == (0, 1, True)
    expected = [("photo.png", "upright"), ("./=new.png", "lével, flat")]
    assert [(row["path"], row["label"]) for row in table(out)] == expected
    assert run("classify", "saved.npz", "photo.png", "=new.png")[1] == out
    found = table(run("search", "photo.png", "train")[1])
    assert [Path(row["path"]).parent.name for row in found] == 2 * ["upright"] + 2 * ["lével, flat"]


def test_an_index_gives_the_same_table_and_follows_the_folder(run, folder, monkeypatch):
    line, described = ("search", "photo.png", "train"), []
    plain = run(*line)
    assert run(*line, "--index=kept.npz") == plain
    describe = classify.of_middle
    monkeypatch.setattr(classify, "of_middle", lambda x: described.append(1) or describe(x))
    assert run(*line, "--index=kept.npz") == plain
    assert len(described) == 1

    # Another picture takes the name and the date of one, and a second is moved, and a third goes.
    was = Path("train/upright/0.PNG").stat()
    fj.write_image("train/upright/0.PNG", references.stripes((80, 80), 9).T)
    os.utime("train/upright/0.PNG", ns=(was.st_atime_ns, was.st_mtime_ns))
    Path("train/upright/1.PNG").rename("train/moved.png")
    Path("train/lével, flat/0.PNG").unlink()
    found = run(*line, "--index=kept.npz")
    assert (len(described), len(fj.load("kept.npz").digests)) == (3, 3)
    assert found == run(*line)


def test_an_index_never_replaces_another_file(run, folder):
    run("classify", "train", "--save=saved.npz")
    for path in map(Path, ("saved.npz", "train/notes.txt", "train/upright/0.PNG", "photo.png")):
        before = path.read_bytes()
        status, out, err = run("search", "photo.png", "train", f"--index={path}")
        assert (status, out, path.read_bytes()) == (2, "", before)
        assert "--index" in err


def test_segment_writes_an_indexed_png(run):
    halves = references.stripes((96, 96))
    fj.write_image("two.png", np.hstack([halves, halves.T]))
    assert (
        run("segment", "two.png", "--regions=2", "--out=labels.png", "--overlay=seen.jpg")[0] == 0
    )
    labels = Image.open("labels.png")
    assert (labels.mode, labels.size) == ("P", (192, 96))
    assert abs(np.asarray(labels)[:, :90].mean() - np.asarray(labels)[:, 102:].mean()) > 0.97
    errors = run("segment", "two.png", "--out=labels.png")[2]
    assert f"{np.max(Image.open('labels.png')) + 1} region(s) is an estimate" in errors


def test_defects_writes_scores_and_a_table(run, folder):
    image = references.stripes((80, 80), 0)
    image[30:44, 30:44] = 0
    fj.write_image("bad.png", image)
    status, out, _ = run("defects", "bad.png", "--good=train/upright", "--out=found")
    (row,), scores = table(out), np.load("found/bad.npy")
    assert (status, row["defective"], scores.shape) == (0, "true", (80, 80))
    assert float(row["score"]) == pytest.approx(scores[26:48, 26:48].max(), rel=1e-4)
    assert fj.read_image("found/bad.png").shape == (80, 80, 3)


@pytest.mark.slow
def test_inpaint_and_tile_keep_the_other_pixels(run):
    deep, hole = np.uint16(65535 * references.stripes((40, 56))), np.zeros((40, 56), bool)
    hole[25:, 20:32] = True
    fj.write_image("deep.png", np.where(hole, 0, deep).astype(np.uint16))
    Image.fromarray(hole).save("hole.png")
    assert (
        run("inpaint", "deep.png", "--mask=hole.png", "--out=new.png", "--method=mixture")[0] == 0
    )
    new = read_picture("new.png").pixels[..., 0]
    np.testing.assert_array_equal(new[~hole], deep[~hole])
    assert np.corrcoef(new[hole], deep[hole])[0, 1] > 0.7

    Image.fromarray(hole & False).save("none.png")
    assert run("inpaint", "new.png", "--mask=none.png", "--out=same.png")[0] == 0
    assert Path("same.png").read_bytes() == Path("new.png").read_bytes()

    fj.write_image("ramp.png", references.stripes((48, 48)) / 2 + np.linspace(0, 0.5, 48)[:, None])
    assert run("tile", "ramp.png", "--border=8", "--out=tiling.png")[0] == 0
    old, tiling = map(fj.read_image, ("ramp.png", "tiling.png"))
    np.testing.assert_array_equal(tiling[8:-8, 8:-8], old[8:-8, 8:-8])
    assert np.abs(tiling[0] - tiling[-1]).mean() < 0.3 * np.abs(old[0] - old[-1]).mean()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("inpaint photo.png --out x.png", "--mask"),
        ("inpaint photo.png --mask small.png --out x.png", "same size"),
        ("inpaint photo.png --mask full.png --out x.png", "nothing to learn"),
        ("classify . photo.png", "two or more"),
        ("classify photo.png", "usage"),
        ("search photo.png nowhere", "not a folder"),
        ("segment small.png --out x.png", "too small"),
        ("defects photo.png --out x", "--good"),
        ("defects photo.png --good photo.png --out x", "too small"),
        ("defects photo.png --good full.png --out . ", "overwrite"),
        ("defects photo.png --good full.png --out x --false_alarms 5", "rate under 1"),
    ],
)
def test_a_mistake_is_one_line_and_leaves_nothing(run, line, cause):
    fj.write_image("small.png", np.eye(8))
    fj.write_image("full.png", np.ones((40, 56)))
    before = set(Path().iterdir())
    status, out, err = run(*line.split())
    assert (status, out, err.count("\n"), set(Path().iterdir())) == (2, "", 1, before)
    assert cause in err
