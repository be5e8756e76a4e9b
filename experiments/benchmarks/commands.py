"""Times whole commands, each in a new process."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path


def run(words: Sequence[object], cache: Path | str) -> tuple[float, float, str]:
    """A command's seconds, its peak memory in GB, and its output, with that compilation cache."""
    environment = {**os.environ, "JAX_COMPILATION_CACHE_DIR": str(cache)}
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
