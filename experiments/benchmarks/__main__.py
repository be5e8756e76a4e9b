"""Runs every benchmark, on whatever backend JAX finds, and prints the table of docs/benchmarks.md.

    python -m experiments.benchmarks --data FOLDER --peer_python PEER/bin/python

Each runs in a new process, and its details go to stderr. The machine should be idle.
"""

import subprocess
import sys
from pathlib import Path

from absl import app, flags

from experiments.benchmarks import table

# Each module, and its arguments. A path is relative to the folder of data.
BENCHMARKS: dict[str, list[str | Path]] = {
    "gibbs_speed": [],
    "lattice_speed": [],
    "frame_fit": ["--data", Path()],
    "nested_speed": [Path("brodatz/D20.png")],
    "multiscale_speed": [Path("bench/reptile.png")],
    "large_sample": [Path("colour/stone_paving.png")],
    "mixture_speed": [Path("colour/hessian.png")],
    "classic_speed": [Path("brodatz/D103.png")],
    "multiscale_quality": ["--data", Path("bench")],
    "nested_sampling": [Path(f"brodatz/D{number}.png") for number in (20, 34, 101)],
    "classify_accuracy": ["--data", Path("kth_tips")],
    "segment_accuracy": ["--data", Path()],
    "inpaint_accuracy": ["--data", Path("brodatz")],
    "defect_accuracy": ["--data", Path()],
    "shape_accuracy": ["--data", Path("brodatz")],
}

_DATA = flags.DEFINE_string("data", None, "The folder of pictures.", required=True)
_ONLY = flags.DEFINE_list("only", [*BENCHMARKS], "The benchmarks to run.")
_PEER = flags.DEFINE_string("peer_python", None, "A Python that has plenoptic.")


def _rows(name: str) -> tuple[list[str], bool]:
    """A benchmark's rows, and whether it ran to its end."""
    words = [Path(_DATA.value, x) if isinstance(x, Path) else x for x in BENCHMARKS[name]]
    if name == "multiscale_speed" and _PEER.value:
        words.append(f"--peer_python={_PEER.value}")
    line = [sys.executable, "-u", "-m", f"experiments.benchmarks.{name}", *words]
    rows = []
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as process:
        for text in process.stdout or ():
            print(f"{name}: {text}", end="", file=sys.stderr, flush=True)
            rows += [text.strip()] * table.is_row(text)
    return rows, process.returncode == 0


def main(_: list[str]) -> int:
    """Prints the table. One benchmark's failure does not stop the others."""
    if unknown := set(_ONLY.value) - set(BENCHMARKS):
        raise app.UsageError(f"{', '.join(unknown)}: use some of {', '.join(BENCHMARKS)}.")
    if not Path(_DATA.value).is_dir():
        raise app.UsageError(f"{_DATA.value} is not a folder.")
    program = "import jax; print(jax.devices()[0].device_kind + ', JAX ' + jax.__version__)"
    device = subprocess.check_output([sys.executable, "-c", program], text=True).strip()
    results = {name: _rows(name) for name in _ONLY.value}
    print(f"| Measure | {device} |\n|---|---|")
    for name, (rows, is_whole) in results.items():
        print(*rows, *[f"| `{name}` | failed |"] * (not is_whole), sep="\n")
    return int(not all(is_whole for _, is_whole in results.values()))


if __name__ == "__main__":
    app.run(main)
