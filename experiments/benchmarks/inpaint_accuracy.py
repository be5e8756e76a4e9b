"""Fills 54x54 holes in the bottom half of Brodatz textures at half size, having learnt the top.

    python -m experiments.benchmarks.inpaint_accuracy --data BRODATZ_FOLDER --out sheet.png

The score is the correlation with what the hole held. It means something only for the regular
textures; the random ones are there to be looked at.
"""

from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
from absl import app, flags

import frame_jax as fj
from experiments.benchmarks.table import report

_DATA = flags.DEFINE_string("data", None, "The folder of Brodatz's textures.", required=True)
_HOLES = flags.DEFINE_integer("holes", 4, "Holes in each texture.", 1)
_OUT = flags.DEFINE_string("out", None, "A picture: the truth, then each method's last fill.")
REGULAR, RANDOM = ("D6", "D21", "D53", "D77"), ("D4", "D9", "D68")


def _fillers(key: jax.Array, top: np.ndarray) -> dict[str, Callable]:
    models = {name: getattr(fj, name).fit(key, top)[0] for name in ("multiscale", "mixture")}
    found: dict[str, Callable] = {
        name: lambda key, x, hole, model=model: fj.inpaint(key, model, x, hole)
        for name, model in models.items()
    }
    return found | {
        "efros_leung": lambda key, x, hole: fj.classic.fill(key, x, hole, source=top, window=15)
    }


def main(_: list[str]) -> None:
    """Prints each method's mean correlation."""
    rng, hole, table, sheet = np.random.default_rng(0), np.pad(np.ones((54, 54), bool), 37), [], []
    for name in (*REGULAR, *RANDOM):
        top, bottom = np.vsplit(
            fj.pyramids.halve(fj.read_image(Path(_DATA.value, f"{name}.png"))), 2
        )
        fillers, rows = _fillers(jax.random.key(0), top), []
        for count in range(_HOLES.value if name in REGULAR else 1):
            y, x = rng.integers(np.subtract(bottom.shape[:2], 128))
            truth = bottom[y : y + 128, x : x + 128]
            fills = [
                each(jax.random.key(count), truth * ~hole[..., None], hole)
                for each in fillers.values()
            ]
            rows.append([np.corrcoef(each[hole, 0], truth[hole, 0])[0, 1] for each in fills])
        sheet.append(np.vstack([truth, *fills]))
        if name in REGULAR:
            table.append(np.mean(rows, axis=0))
            print(name, dict(zip(fillers, table[-1].round(3).tolist(), strict=True)), flush=True)
    means = "; ".join(f"{each:.3f}" for each in np.mean(table, axis=0))
    report(f"Inpaint, correlation with the truth: {'; '.join(fillers)}", means)
    if _OUT.value:
        fj.write_image(_OUT.value, np.hstack(sheet))


if __name__ == "__main__":
    app.run(main)
