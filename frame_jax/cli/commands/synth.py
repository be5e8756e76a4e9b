"""`frame-jax synth`: `fit`, then `sample`."""

import functools

from frame_jax import api
from frame_jax._base import InputError
from frame_jax._signal.exemplars import prepare
from frame_jax.cli import cluster, methods
from frame_jax.cli.command import Command, Flags, parse_size
from frame_jax.cli.commands import sample
from frame_jax.cli.files import read_exemplars


def _run(paths: list[str], values: Flags) -> None:
    """Learns a texture from pictures of it, and draws new ones."""
    options = methods.options_from(values)
    cluster.join(values, paths)
    if values.size is not None:
        parse_size(values.size)
    exemplars = read_exemplars(paths)
    shape = exemplars.images[0].shape
    outputs = sample.plan_outputs(values, paths, shape, exemplars.dtype, exemplars.value_range)
    method = methods.chosen(values)
    if method.options is not None:
        model, _ = methods.fit_model(exemplars, options, values)
        outputs.write(api.sample, model, exemplars.has_alpha)
    elif len(paths) > 1:
        raise InputError(f"--method {values.method} takes one exemplar; give just one.")
    else:
        image = prepare(exemplars.images, exemplars.valid).solid()
        outputs.write(functools.partial(method.fit, **options), image, exemplars.has_alpha)


_METHODS = functools.partial(methods.define_flags, classic=True)
COMMAND = Command.of(_run, "EXEMPLAR...", _METHODS, *sample.FLAGS, out="FILE")
