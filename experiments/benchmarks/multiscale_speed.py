"""Times the multiscale model beside plenoptic, and at a large size beside a small one.

    python -m experiments.benchmarks.multiscale_speed --grey A.png --peer_python PEER/bin/python
    python -m experiments.benchmarks.multiscale_speed --colour B.png

The peer's environment needs `pip install torch==2.13.0 plenoptic==2.1.1`. Every ratio is between
two timings of this run.
"""

import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import jax
import numpy as np
from absl import app, flags

import frame_jax as fj
from experiments.benchmarks import commands

_GREY = flags.DEFINE_string("grey", None, "A 256x256 grey exemplar, to time beside the peer.")
_COLOUR = flags.DEFINE_string("colour", None, "A colour exemplar, to time at 256 and at 1024.")
_PEER = flags.DEFINE_string("peer_python", None, "A Python that has plenoptic.")


def _synth(exemplar: str, size: int, folder: Path) -> tuple[float, float]:
    words = ["synth", exemplar, "--size", size, "--out", folder / "new.png"]
    return commands.frame_jax(words, folder / "cache")


def _compiled_seconds(work: Callable[[], object]) -> float:
    """The median of up to three runs after the first; a long one is not repeated."""
    times: list[float] = []
    while len(times) < 4 and sum(times[1:]) < 20:
        start = time.perf_counter()
        jax.block_until_ready(work())
        times.append(time.perf_counter() - start)
    return float(np.median(times[1:]))


def _time(exemplar: str, sizes: Sequence[int]) -> tuple[float, list[float]]:
    """The seconds of a fit, and of a sample of each size, once compiled."""
    image, key = fj.read_image(exemplar), jax.random.key(0)
    model, _ = fj.multiscale.fit(key, image)
    return _compiled_seconds(lambda: fj.multiscale.fit(key, image)), [
        _compiled_seconds(lambda size=size: fj.sample(key, model, (size, size)))  # type: ignore[misc]
        for size in sizes
    ]


def _beside_peer(exemplar: str, folder: Path) -> None:
    cold, warm = (_synth(exemplar, 256, folder)[0] for _ in range(2))
    fit, (sample,) = _time(exemplar, [256])
    print(f"compiled: fit {fit:.2f} s, sample {sample:.2f} s")
    print(f"command: {cold:.1f} s with an empty compilation cache, {warm:.1f} s with a full one")
    if _PEER.value:
        script = Path(__file__).with_name("multiscale_peer.py")
        whole, _, output = commands.run(
            [_PEER.value, script, exemplar, folder / "peer.png"], folder
        )
        inner = float(output.split()[-1])
        print(f"plenoptic: {inner:.1f} s, {whole:.1f} s as a command")
        print(
            f"speed-up: {inner / (fit + sample):.1f}x compiled; as a command, "
            f"{whole / cold:.1f}x with an empty cache and {whole / warm:.1f}x with a full one"
        )


def _scaling(exemplar: str, folder: Path) -> None:
    seconds, memory = _synth(exemplar, 1024, folder)
    print(f"command at 1024, empty cache: {seconds:.1f} s, {memory:.2f} GB")
    fit, (small, large) = _time(exemplar, [256, 1024])
    print(f"compiled: fit {fit:.2f} s, sample {small:.2f} s at 256 and {large:.1f} s at 1024")
    print(f"ratio: {large / small:.1f}x, or {(fit + large) / (fit + small):.1f}x with the fit")


def main(_: Sequence[str]) -> None:
    """Runs the studies whose exemplar is given."""
    if not _GREY.value and not _COLOUR.value:
        raise app.UsageError("give --grey, --colour or both.")
    for study, exemplar in ((_beside_peer, _GREY.value), (_scaling, _COLOUR.value)):
        if exemplar:
            with tempfile.TemporaryDirectory() as folder:
                study(exemplar, Path(folder))


if __name__ == "__main__":
    app.run(main)
