"""Times the multiscale model beside plenoptic, on a 256x256 grey exemplar.

    python -m experiments.benchmarks.multiscale_speed EXEMPLAR --peer_python PEER/bin/python

The peer's environment needs `pip install torch plenoptic==2.1.1`, and it uses a GPU if it finds
one. Every ratio is between two timings of this run.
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
from experiments.benchmarks.table import report

_PEER = flags.DEFINE_string("peer_python", None, "A Python that has plenoptic.")


def _compiled_seconds(work: Callable[[], object]) -> float:
    """The median of three runs after the first."""
    times = []
    for _ in range(4):
        start = time.perf_counter()
        jax.block_until_ready(work())
        times.append(time.perf_counter() - start)
    return float(np.median(times[1:]))


def main(argv: Sequence[str]) -> None:
    """Prints the times, and with a peer their ratios."""
    if len(argv) != 2:
        raise app.UsageError("give one exemplar.")
    peer = []
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "new.png")
        cold, warm = (commands.frame_jax(["synth", argv[1], "--out", out], folder)[0] for _ in "12")
        if _PEER.value:
            script = Path(__file__).with_name("multiscale_peer.py")
            whole, _, output = commands.run([_PEER.value, script, argv[1], out], folder)
            peer = [float(output.split()[-1])] * 2 + [whole] * 2
            report("plenoptic: its synthesis; its command", f"{peer[0]:.0f} s; {whole:.0f} s")
    image, key = fj.read_image(argv[1]), jax.random.key(0)
    model, _ = fj.multiscale.fit(key, image)
    fit = _compiled_seconds(lambda: fj.multiscale.fit(key, image))
    sample = _compiled_seconds(lambda: fj.sample(key, model, model.shape))
    options = fj.multiscale.SampleOptions(effort=0.3)
    draft = _compiled_seconds(lambda: fj.sample(key, model, model.shape, options=options))
    print(f"compiled: fit {fit:.2f} s, sample {sample:.2f} s, draft {draft:.2f} s")
    times = {
        "Multiscale fit and sample, compiled": fit + sample,
        "The same with `effort=0.3`": fit + draft,
        "`synth`, with an empty compilation cache": cold,
        "`synth`, with a full one": warm,
    }
    for place, (label, own) in enumerate(times.items()):
        report(label, f"{own:.3g} s" + (f", {peer[place] / own:.1f}x plenoptic" if peer else ""))


if __name__ == "__main__":
    app.run(main)
