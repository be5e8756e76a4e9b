"""A very large multiscale sample beside a smaller one: time, memory, seams and repeats.

    python -m experiments.benchmarks.large_sample EXEMPLAR

`seam` is the largest mean squared step between two neighbouring rows or columns, over the median
one. `repeat` is the highest correlation of the sample with itself at a shift of over 256 pixels.
"""

import tempfile
from pathlib import Path

import numpy as np
from absl import app, flags

import frame_jax as fj
from experiments.benchmarks import commands
from experiments.benchmarks.table import report

_SIZE = flags.DEFINE_integer("size", 4096, "The side of the large sample.", 1024)
_OUT = flags.DEFINE_string("out", None, "Where to keep it.")
_NEAR = 256


def seam(plane: np.ndarray) -> float:
    """High if some line is a cut, or a ruled line of the texture itself."""
    steps = [np.square(np.diff(plane, axis=axis)).mean(1 - axis) for axis in (0, 1)]
    return float(max(each.max() / np.median(each) for each in steps))


def repeat(plane: np.ndarray) -> float:
    """1 if the picture is made of tiles, and about 0 if nothing in it comes twice."""
    power = np.square(np.abs(np.fft.rfft2(plane - plane.mean())))
    products = np.fft.irfft2(power, plane.shape)
    near = np.r_[-_NEAR : _NEAR + 1]
    own, products[np.ix_(near, near)] = products[0, 0], 0
    return float(products.max() / own)


def _sample(model: Path, size: int, out: Path | str) -> tuple[float, float]:
    words = ["sample", model, "--size", size, "--out", out]
    first = commands.frame_jax(words, model.parent / "cache")
    # Unless the run is long, compiling would be much of it.
    return first if first[0] > 150 else commands.frame_jax(words, model.parent / "cache")


def main(argv: list[str]) -> None:
    """Times the `sample` command at both sizes."""
    if len(argv) != 2:
        raise app.UsageError("give one exemplar.")
    size = _SIZE.value
    with tempfile.TemporaryDirectory() as name:
        model, out = Path(name, "model.npz"), _OUT.value or Path(name, "new.png")
        commands.frame_jax(["fit", argv[1], "--out", model], Path(name, "cache"))
        (small, _), (large, memory) = (_sample(model, side, out) for side in (size // 4, size))
        plane = fj.read_image(out).mean(axis=2)
    label = f"`sample --size {size}`"
    report(label, f"{large:.0f} s, in {memory:.1f} GB of the host's memory")
    report(
        f"{label} over `--size {size // 4}`", f"{large / small:.1f}x the time for 16x the pixels"
    )
    own = seam(fj.read_image(argv[1]).mean(axis=2))
    figure = f"{seam(np.pad(plane, (0, 1), 'wrap')):.1f}; {own:.1f}; {repeat(plane):.3f}"
    report("Its `seam`; the exemplar's own; its `repeat`", figure)


if __name__ == "__main__":
    app.run(main)
