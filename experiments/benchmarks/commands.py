"""Times whole commands, each in a new process."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import frame_jax as fj
from experiments.benchmarks import plain_gibbs


def run(
    words: Sequence[object], cache: Path | str, tree: Path | None = None
) -> tuple[float, float, str]:
    """A command's seconds, its peak memory in GB, and its output, with that compilation cache.

    With a `tree`, Python imports the library from that checkout.
    """
    environment = {**os.environ, "JAX_COMPILATION_CACHE_DIR": str(cache)}
    if tree is not None:
        environment |= {"PYTHONPATH": str(tree), "PYTHONSAFEPATH": "1"}
    # The caller may hold much of a GPU's memory already.
    environment["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    start = time.perf_counter()
    with subprocess.Popen([*map(str, words)], env=environment, stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        output = process.stdout.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(map(str, words))} failed.")
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - start, usage.ru_maxrss * unit / 1e9, output


def frame_jax(words: Sequence[object], cache: Path | str) -> tuple[float, float]:
    """The seconds and the memory of one of the library's commands."""
    return run([sys.executable, "-m", "frame_jax", *words], cache)[:2]


def synth(exemplar: str, side: int, *words: str) -> str:
    """The cost of `synth` on an exemplar's top left, with an empty compilation cache."""
    baseline = plain_gibbs.sweep_seconds()
    with tempfile.TemporaryDirectory() as folder:
        piece, out = Path(folder, "exemplar.png"), Path(folder, "new.png")
        fj.write_image(piece, fj.read_image(exemplar)[:side, :side])
        seconds, memory = frame_jax(["synth", piece, "--out", out, *words], folder)
    return f"{seconds:.0f} s, {seconds / baseline:.0f} C sweeps, {memory:.1f} GB"
