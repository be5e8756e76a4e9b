"""The paper's experiment as one `fit` command: its time and memory, and whether the model is true.

Each texture is fitted by a new process with an empty compilation cache. This process then loads the
model, samples it with new keys, and runs 100 more sweeps with the potentials frozen. The distances
are measured with SciPy and NumPy, not with the library's own histograms.
"""

import tempfile
from pathlib import Path

import jax
import numpy as np
from absl import app, flags
from PIL import Image

import frame_jax as fj
from experiments.benchmarks import commands, plain_gibbs
from experiments.benchmarks.histogram_distance import distances
from experiments.benchmarks.table import report

_DATA = flags.DEFINE_string(
    "data", None, "The folder that holds classic/ and brodatz/.", required=True
)
_TEXTURES = flags.DEFINE_list(
    "textures",
    [
        "classic/zwm_fur.png@128",
        "classic/zwm_grass.png",
        "classic/zwm_stucco.png",
        "brodatz/D68.png",
    ],
    "Files in that folder. `@N` resizes one to NxN: the fur is an enlarged copy of the paper's.",
)
_FILTERS = flags.DEFINE_integer("filters", 6, "Filters to pursue.", 1)
_SEEDS = flags.DEFINE_integer("seeds", 3, "Samples of each model; 0 only times the fit.", 0)
_OUT_DIR = flags.DEFINE_string("out_dir", "out/frame_fit", "Where the models and pictures go.")

_SHAPE = 128, 128


def timed_fit(exemplar: Path, model: Path) -> tuple[float, float]:
    """Runs the command. Gives its seconds, and its peak memory in GB."""
    words = ["fit", exemplar, "--method=frame", f"--filters={_FILTERS.value}", f"--out={model}"]
    with tempfile.TemporaryDirectory() as cache:
        return commands.frame_jax(words, cache)


def judge(model: fj.frame.Model, exemplar: np.ndarray, picture: Path) -> None:
    """Prints the distances, and draws the exemplar, the start, the sample and the frozen chain."""
    rows, own, whole = [], [], []
    palette = np.asarray(model.palette)
    for seed in range(_SEEDS.value):
        key, later = jax.random.split(jax.random.key(1000 + seed))
        white, start = (
            fj.sample(
                key, model, _SHAPE, options=fj.frame.SampleOptions(settle=0, sweeps=0, noise=x)
            )
            for x in ("white", "spectrum")
        )
        sample = fj.sample(key, model, _SHAPE)
        images = [
            np.asarray(x) for x in (white, start, sample, fj.gibbs.run(later, model, sample, 100))
        ]
        own.append(distances(exemplar, images, model.filters, palette=palette))
        whole.append(distances(exemplar, images, fj.filters.paper_bank(), palette=palette))
        rows.append(np.hstack([exemplar[: _SHAPE[0], : _SHAPE[1]], *images[1:]]))
    fj.write_image(picture, np.vstack(rows))
    print("                 white noise  start  sample  100 frozen sweeps later, each seed")
    for name, table in [("its filters", np.array(own)), ("whole bank", np.array(whole))]:
        means = "  ".join(f"{each:6.3f}" for each in table.mean(axis=0))
        print(f"  {name:<18} {means}  {table[:, -1].round(3)}", flush=True)
    found = np.mean(own, axis=0)[3], *np.mean(whole, axis=0)[[3, 1]]
    label = "Its frozen distance: own filters; whole bank; whole bank at the start"
    report(label, "; ".join(f"{each:.3f}" for each in found))


def main(_: list[str]) -> None:
    """Fits and judges each texture."""
    folder = Path(_OUT_DIR.value)
    folder.mkdir(parents=True, exist_ok=True)
    baseline = plain_gibbs.sweep_seconds()
    print(f"device: {jax.devices()[0].device_kind}; a C sweep: {baseline * 1e3:.1f} ms")
    for texture in map(str, _TEXTURES.value):
        name, side = texture.partition("@")[::2]
        stem = folder / f"{Path(name).stem}{side and '_'}{side}"
        grey = Image.open(Path(_DATA.value) / name).convert("L")
        grey = grey.resize((int(side),) * 2, Image.Resampling.LANCZOS) if side else grey
        grey.save(stem.with_suffix(".png"))
        seconds, memory = timed_fit(stem.with_suffix(".png"), stem.with_suffix(".npz"))
        model = fj.load(stem.with_suffix(".npz"))
        figure = f"{seconds:.0f} s, {seconds / baseline:.0f} C sweeps, {memory:.1f} GB"
        report(f"`fit --method frame --filters {_FILTERS.value}`, {Path(name).stem}", figure)
        print(
            f"  {', '.join(model.names)}; {stem.with_suffix('.npz').stat().st_size} bytes",
            flush=True,
        )
        if _SEEDS.value:
            judge(model, fj.read_image(stem.with_suffix(".png")), Path(f"{stem}_samples.png"))


if __name__ == "__main__":
    app.run(main)
