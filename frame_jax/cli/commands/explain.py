"""`frame-jax explain`."""

import jax

from frame_jax import api
from frame_jax.cli.command import Flags
from frame_jax.cli.files import read_model
from frame_jax.cli.outputs import check_outputs, check_suffix, deliver, write_figure
from frame_jax.cli.progress import ticking
from frame_jax.cli.streams import note
from frame_jax.io.models import load_history


def run(paths: list[str], values: Flags) -> None:
    model, history = read_model(paths[0]), load_history(paths[0])
    check_suffix("out", values.out, ".png", ".pdf", ".svg", ".jpg", ".jpeg")
    check_outputs(paths, out=values.out)
    # Matplotlib takes a second to load, which the other commands need not pay.
    from frame_jax import plot

    key = jax.random.key(values.seed)
    with ticking("running frozen chains"):
        found = plot.phases.find(key, model, values.steps)
    with ticking("drawing a sample"):
        sample = api.sample(key, model, plot.sample_shape(model)).block_until_ready()
    deliver(write_figure, values.out, plot.figure_of(model, history, sample, found))
    if found is not None:
        note(found.verdict())
