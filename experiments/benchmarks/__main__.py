"""Runs every benchmark, on whatever backend JAX finds, and prints the table of docs/benchmarks.md.

    python -m experiments.benchmarks --data FOLDER --peer_python PEER/bin/python
    python -m experiments.benchmarks --check

The second is `make gpu-check`: the exactness tests, then the main benchmarks, shortened, on
photographs that scikit-image ships. Each runs in a new process, and its details go to stderr. The
machine should be idle.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from absl import app, flags

import frame_jax as fj
from experiments.benchmarks import table
from experiments.study.textures import photograph

# Each module, and its arguments. A path is relative to the folder of data.
BENCHMARKS: dict[str, list[str | Path]] = {
    "gibbs_speed": [],
    "lattice_speed": [],
    "effective_samples": [Path("classic/zwm_fur.png")],
    "frame_fit": ["--data", Path()],
    "holding": ["--data", Path("brodatz")],
    "nested_speed": [Path("brodatz/D20.png")],
    "multiscale_speed": [Path("bench/reptile.png")],
    "large_sample": [Path("colour/stone_paving.png")],
    "mixture_speed": [Path("colour/hessian.png")],
    "classic_speed": [Path("brodatz/D103.png")],
    "multiscale_quality": ["--data", Path("bench")],
    "multiscale_lines": [
        *(Path(f"colour/{x}.png") for x in ("plaid", "gingham", "red_brick")),
        *(Path(f"colour/{x}_tiles.png") for x in ("roof", "small")),
        Path("long_range/stripes.jpg"),
    ],
    "layouts": ["--data", Path("colour")],
    "label_images": ["--data", Path("microstructures")],
    "measured_data": ["--fields", Path("fields"), "--pair=I_1,Q_1"],
    "volume_quality": ["--data", Path("volumes")],
    "volume_speed": ["--data", Path("volumes")],
    "continuous_quality": ["--data", Path("bench")],
    "continuous_prior": ["--data", Path("bench")],
    "conditional_pyramid": ["--data", Path()],
    "nested_sampling": [Path(f"brodatz/D{number}.png") for number in (20, 34, 101)],
    "classify_accuracy": ["--data", Path()],
    "segment_accuracy": ["--data", Path()],
    "inpaint_accuracy": ["--data", Path("brodatz")],
    "defect_accuracy": ["--data", Path()],
    "shape_accuracy": ["--data", Path("brodatz")],
}
CHECK: dict[str, list[str | Path]] = {
    "gibbs_speed": ["--repeats=2", "--nolevels"],
    "effective_samples": [Path("grass.png"), "--sweeps=60", "--noanalyser"],
    "frame_fit": ["--data", Path(), "--textures=gravel.png@128", "--seeds=0", "--out_dir", Path()],
    "nested_speed": [Path("brick.png")],
    "multiscale_speed": [Path("gravel.png")],
}
_TESTS = Path(__file__).resolve().parents[2] / "tests/field"

_DATA = flags.DEFINE_string("data", None, "The folder of pictures.")
_CHECK = flags.DEFINE_bool("check", False, "A short check of this backend, which needs no data.")
_ONLY = flags.DEFINE_list("only", None, "The benchmarks to run; by default all.")
_PEER = flags.DEFINE_string("peer_python", None, "A Python that has plenoptic.")


def _is_exact() -> bool:
    """Whether the samplers' state frequencies are those of full enumeration."""
    files = [str(_TESTS / f"test_{name}.py") for name in ("exactness", "surrogate")]
    line = [sys.executable, "-m", "pytest", "-q", "-n", "2", *files]
    # The workers share one GPU.
    environment = {**os.environ, "XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    return subprocess.run(line, env=environment, stdout=sys.stderr).returncode == 0


def _write_photographs(folder: str) -> None:
    for name in ("grass", "gravel", "brick"):
        fj.write_image(Path(folder, f"{name}.png"), photograph(name)[:256, :256])


def _rows(name: str, arguments: list[str | Path], data: str) -> tuple[list[str], bool]:
    """A benchmark's rows, and whether it ran to its end."""
    words = [Path(data, x) if isinstance(x, Path) else x for x in arguments]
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
    known = CHECK if _CHECK.value else BENCHMARKS
    if unknown := set(_ONLY.value or ()) - set(known):
        raise app.UsageError(f"{', '.join(unknown)}: use some of {', '.join(known)}.")
    if _CHECK.value == (_DATA.value is not None):
        raise app.UsageError("give either --data or --check.")
    if _DATA.value is not None and not Path(_DATA.value).is_dir():
        raise app.UsageError(f"{_DATA.value} is not a folder.")
    program = "import jax; print(jax.devices()[0].device_kind + ', JAX ' + jax.__version__)"
    device = subprocess.check_output([sys.executable, "-c", program], text=True).strip()
    results = {}
    with tempfile.TemporaryDirectory() as scratch:
        if _CHECK.value:
            passed = _is_exact()
            results["the exactness tests"] = ["| The exactness tests | passed |"] * passed, passed
            _write_photographs(scratch)
        for name in _ONLY.value or known:
            results[f"`{name}`"] = _rows(name, known[name], _DATA.value or scratch)
    print(f"| Measure | {device}, {os.cpu_count()} CPU cores |\n|---|---|")
    for name, (rows, is_whole) in results.items():
        print(*rows, *[f"| {name} | failed |"] * (not is_whole), sep="\n")
    return int(not all(is_whole for _, is_whole in results.values()))


if __name__ == "__main__":
    app.run(main)
