"""A full disk, Ctrl-C or a kill leaves the old file whole."""

import contextlib
import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import references

import frame_jax as fj

MODEL = Path(__file__).parents[1] / "io/version1/gaussian.npz"
LINES = {
    **{f"old.{x}": f"sample {MODEL} --out old.{x}" for x in ("png", "tif", "npy", "jpg", "pgm")},
    "old.npz": "fit photo.png --method mixture --window 3 --components 2 --out old.npz",
    "old.pdf": f"explain {MODEL} --out old.pdf",
    "labels.png": "segment photo.png --regions 2 --out labels.png",
    "photo.npy": "defects in/photo.png --good in/photo.png --out .",
}


@contextlib.contextmanager
def room_for(size):
    """The kernel refuses any file's bytes past `size`, as a disk that fills does."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.slow
@pytest.mark.parametrize("name", LINES)
def test_a_disk_that_fills_near_the_end_of_a_write(run, name):
    Path("in").mkdir()
    fj.write_image("in/photo.png", references.stripes((64, 64)))
    words = LINES[name].split()
    assert run(*words)[0] == 0
    size, names = Path(name).stat().st_size, sorted(Path().iterdir())
    Path(name).write_bytes(b"old")
    with room_for(size - 20):
        status, _, errors = run(*words)
    assert status == 2
    assert errors.splitlines()[-1].startswith(f"frame-jax: cannot write {name}")
    assert Path(name).read_bytes() == b"old"
    assert sorted(Path().iterdir()) == names


# The command, with a disk so slow that a signal is sure to come in the middle of the write.
SLOW = """
import os, signal, time
from frame_jax.cli.main import run
signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background job ignores it.
os.fsync = lambda _: (print("writing", flush=True), time.sleep(600))
run()
"""


@pytest.mark.slow
@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_during_a_write(tmp_path, sent):
    old = tmp_path / "old.png"
    old.write_bytes(b"old")
    with subprocess.Popen(
        [sys.executable, "-c", SLOW, "sample", MODEL, "--out", old],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
    ) as process:
        assert process.stdout.readline() == b"writing\n"
        time.sleep(0.1)
        process.send_signal(sent)
        errors = process.communicate(timeout=120)[1]
    assert old.read_bytes() == b"old"
    if sent != signal.SIGKILL:
        assert process.returncode == 130
        assert b"Traceback" not in errors
        assert [*tmp_path.iterdir()] == [old]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--size 16385 --out new.png", "limit of 16384x16384"),
        ("--size 99999999999x99999999999 --out new.png", "limit of 16384x16384"),
        ("--size 16384x8 --out new.webp", "at most 16383"),
    ],
)
def test_an_impossible_size_is_refused_before_the_fit(run, words, cause):
    status, _, errors = run("synth", "photo.png", *words.split())
    assert (status, errors.count("\n")) == (2, 1)
    assert cause in errors
    assert not [*Path().glob("new.*")]
