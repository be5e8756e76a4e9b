"""`frame-jax synth`: `fit`, then `sample`."""

from frame_jax.cli import fit, methods, sample
from frame_jax.cli.command import Command, Flags, define_seed
from frame_jax.cli.files import read_exemplars


def _run(paths: list[str], values: Flags) -> None:
    options = methods.options_from(values)
    exemplars = read_exemplars(paths)
    shape = exemplars.images[0].shape
    outputs = sample.plan_outputs(values, paths, shape, exemplars.dtype, exemplars.value_range)
    fit.check_checkpoint(values, [*paths, *outputs.paths])
    model, _ = methods.fit_model(exemplars, options, values)
    outputs.write(model, exemplars.has_alpha)


COMMAND = Command(
    "Learns a texture from pictures of it, and draws new ones.",
    "EXEMPLAR...",
    "FILE",
    (methods.define_flags, sample.define_flags, define_seed),
    _run,
)
