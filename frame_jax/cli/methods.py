"""The fit that `--method` and its flags ask for."""

import dataclasses
import inspect
import pkgutil
from typing import Any

import jax

import frame_jax
from frame_jax._base import History, InputError
from frame_jax._plain.methods import CHECKPOINT
from frame_jax._plain.registry import Method, find_family, registered, takes
from frame_jax._signal.exemplars import Exemplars
from frame_jax.api import Model
from frame_jax.cli import cluster
from frame_jax.cli.command import Flags, settings_of
from frame_jax.cli.progress import reporting
from frame_jax.io.atomic import expanded, shown


def chosen(values: Flags) -> Any:
    """The method that `--method` names, imported."""
    method = registered(Method)[values.method]
    lazy = {x: pkgutil.resolve_name(y) for x, y in vars(method).items() if isinstance(y, str)}
    return dataclasses.replace(method, **lazy)


def options_from(values: Flags, *, classic: bool = False) -> Any:
    """The chosen method's options.

    Raises:
        InputError: For a flag of another method or, unless the command takes `classic` methods,
            for a method that keeps no model.
    """
    method = chosen(values)
    if method.options is None and not classic:
        raise InputError(f"--method {values.method} keeps no model; use it with `frame-jax synth`.")
    for name, other in registered(Method).items():
        for flag in settings_of(other):
            if flag in values and values[flag].present and flag not in settings_of(method):
                fix = f"drop it, or use --method {name}"
                raise InputError(f"--method {values.method} has no --{flag}; {fix}.")
    # An option whose own default is None works its value out, unless the flag is given.
    own = inspect.signature(method.options or method.fit).parameters.values()
    automatic = [each.name for each in own if each.default is None]
    names = [x for x in method.settings if x not in automatic or values[x].present]
    names = [x for x in names if x not in CHECKPOINT]
    given = {x: values[x].value for x in names if values[x].value is not None}
    return (method.options or dict)(**given)


def flags_given(values: Flags) -> list[str]:
    """The flags for learning that are on the command line."""
    known = {flag: None for method in registered(Method).values() for flag in settings_of(method)}
    return [f"--{flag}" for flag in [*known, "specimen"] if flag in values and values[flag].present]


def fit_model(exemplars: Exemplars, options: Any, values: Flags) -> tuple[Model, History]:
    """Fits the chosen method, with a progress bar, and with checkpoints if they are asked for."""
    fit, key = chosen(values).fit, jax.random.key(values.seed)
    extra: dict[str, Any] = {"valid": [*exemplars.valid]}
    extra |= {"devices": cluster.devices()} if takes(fit, "devices") else {}
    if values.checkpoint and expanded(values.checkpoint).exists():
        extra["resume"] = frame_jax.load(values.checkpoint)
        if find_family(extra["resume"]):
            raise InputError(f"{shown(values.checkpoint)} is a model; use another --checkpoint.")
    with reporting(values.checkpoint) as callback:
        model, history = fit(key, [*exemplars.images], options=options, callback=callback, **extra)
    origin = {x: getattr(exemplars, x) for x in ("dtype", "metadata") if x in vars(model)}
    return dataclasses.replace(model, **origin) if origin else model, history
