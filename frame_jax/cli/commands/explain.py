"""`frame-jax explain`."""

from pathlib import Path

import jax

from frame_jax import api
from frame_jax._base import check_choice
from frame_jax.cli.command import Flags
from frame_jax.cli.files import read_model
from frame_jax.cli.outputs import check_outputs
from frame_jax.cli.progress import ticking
from frame_jax.cli.streams import note, say
from frame_jax.io.atomic import replacing
from frame_jax.io.models import load_history


def run(paths: list[str], values: Flags) -> None:
    model, history = read_model(paths[0]), load_history(paths[0])
    suffix = Path(values.out).suffix.lower()
    check_choice("the extension of --out", suffix, (".png", ".pdf", ".svg", ".jpg", ".jpeg"))
    check_outputs(paths, out=values.out)
    # Matplotlib takes a second to load, which the other commands need not pay.
    from frame_jax import plot

    key = jax.random.key(values.seed)
    with ticking("running frozen chains"):
        found = plot.phases.find(key, model, values.steps)
    with ticking("drawing a sample"):
        sample = api.sample(key, model, plot.sample_shape(model)).block_until_ready()
    with replacing(values.out) as file:
        plot.figure_of(model, history, sample, found).savefig(file, format=suffix[1:])
    if found is not None:
        note(found.verdict())
    say(values.out)
