"""`frame-jax synth`: `fit`, then `sample`."""

import functools

from frame_jax import api
from frame_jax._base import InputError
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
    outputs = sample.plan_outputs(values, paths, exemplars, exemplars.images[0].shape)
    method = methods.chosen(values)
    if method.options is not None:
        model, _ = methods.fit_model(exemplars, options, values)
        outputs.write(api.sample, model)
    elif values.init is not None:
        raise InputError(f"--method {values.method} cannot start from a picture; drop --init.")
    elif len(paths) > 1:
        raise InputError(f"--method {values.method} takes one exemplar; give just one.")
    else:
        outputs.write(functools.partial(method.fit, **options), exemplars.solid())


_METHODS = functools.partial(methods.define_flags, classic=True)
COMMAND = Command.of(_run, "EXEMPLAR...", _METHODS, *sample.FLAGS, out="FILE")
