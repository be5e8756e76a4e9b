"""`frame-jax fit`."""

from collections.abc import Sequence

from frame_jax.cli import cluster, methods
from frame_jax.cli.command import Command, Flags, define_seed
from frame_jax.cli.files import check_spares, read_exemplars
from frame_jax.io.atomic import PathLike, check_writable
from frame_jax.io.models import save


def check_checkpoint(values: Flags, others: Sequence[PathLike]) -> None:
    """Raises `InputError` if `--checkpoint` is unwritable, or is one of the `others`."""
    if values.checkpoint is not None:
        check_writable(values.checkpoint)
        check_spares(values.checkpoint, others, "--checkpoint")


def _run(paths: list[str], values: Flags) -> None:
    """Learns a model from pictures of a texture."""
    methods.require_model(values)
    options = methods.options_from(values)
    cluster.join(values, paths)
    exemplars = read_exemplars(paths)
    check_writable(values.out)
    check_spares(values.out, paths)
    check_checkpoint(values, [*paths, values.out])
    model, history = methods.fit_model(exemplars, options, values)
    if cluster.is_leader():
        save(values.out, model, history=history)
        print(values.out)


_FLAGS = methods.define_flags, define_seed, cluster.define_flags
COMMAND = Command.of(_run, "EXEMPLAR...", *_FLAGS, out="MODEL.npz")
