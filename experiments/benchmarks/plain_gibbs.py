"""The speed baseline, `plain_gibbs.c`, and its workload as a field."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import frame_jax as fj


def sweep_seconds() -> float:
    """Compiles the baseline for this machine, and gives its fastest sweep of three runs.

    It is NaN if there is no C compiler.
    """
    if not shutil.which("cc"):
        return float("nan")
    source = Path(__file__).with_suffix(".c")
    with tempfile.TemporaryDirectory() as folder:
        program = str(Path(folder) / "plain_gibbs")
        subprocess.run(
            ["cc", "-O3", "-march=native", str(source), "-lm", "-o", program], check=True
        )
        return min(float(subprocess.check_output([program])) for _ in range(3)) / 1000


def workload(levels: int = 8) -> fj.frame.Model:
    """Four dense 16x16 filters, with the baseline's distribution of taps and its potentials."""
    # The baseline's taps multiply level numbers from 0 to 7; a field's multiply values in [0, 1].
    kernels = 7 * np.random.default_rng(0).uniform(-0.25, 0.25, (4, 16, 16))
    potentials = 0.1 * np.sin(np.arange(1024) / 16 + np.arange(4)[:, None])
    return fj.frame.from_filters(kernels, potentials, [(-512, 511)] * 4, levels=levels)
