"""`frame-jax fit`."""

from frame_jax.cli import cluster, methods
from frame_jax.cli.command import Flags
from frame_jax.cli.files import Reader
from frame_jax.cli.outputs import check_outputs, deliver
from frame_jax.io.models import save


def run(paths: list[str], values: Flags) -> None:
    options = methods.options_from(values)
    cluster.join(values, paths)
    exemplars = Reader(paths, values.specimen).exemplars()
    check_outputs(paths, out=values.out, checkpoint=values.checkpoint)
    model, history = methods.fit_model(exemplars, options, values)
    deliver(save, values.out, model, history=history)
