"""`--method`, the flags of the registered methods, and the fit that they ask for."""

import collections
import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import jax
from absl import flags

from frame_jax._base import History, InputError
from frame_jax._base.registry import Method, find_family, registered, takes
from frame_jax._signal.exemplars import Exemplars
from frame_jax.api import Model
from frame_jax.cli import cluster
from frame_jax.cli.command import Flags, define
from frame_jax.cli.progress import reporting
from frame_jax.io.atomic import expanded, shown
from frame_jax.io.models import load

_CHECKPOINT = {"checkpoint": (str, "a file that keeps the progress, and resumes it if it exists.")}


def define_flags(
    values: Flags, *, classic: bool = False, suits: Callable[[str], bool] = bool
) -> None:
    """Defines `--method`, and the flags of the methods that keep a model or, if `classic`, all.

    Only the methods whose names the command `suits` are offered.
    """
    methods = {name: method for name, method in registered(Method).items() if suits(name)}
    default = "multiscale" if "multiscale" in methods else min(methods)
    flags.DEFINE_enum("method", default, sorted(methods), "The model.", flag_values=values)
    # The others stay as choices, so that they get a message that names the command for them.
    working = [name for name in sorted(methods) if classic or methods[name].options]
    values["method"].help = f"The model: {', '.join(working)}."
    kinds: dict[str, Any] = {}
    users: dict[str, dict[str, list[str]]] = collections.defaultdict(dict)
    for name, method in methods.items():
        for flag, (kind, text) in _settings(method).items() if classic or method.options else ():
            if kinds.setdefault(flag, kind) != kind:
                raise InputError(f"the method {name} gives --{flag} another kind; rename it.")
            users[flag].setdefault(text, []).append(name)
    for flag, kind in kinds.items():
        text = " ".join(f"{', '.join(names)}: {own}" for own, names in users[flag].items())
        define(values, {flag: (kind, text)})


def chosen(values: Flags) -> Method:
    """The method that `--method` names."""
    return registered(Method)[values.method]


def options_from(values: Flags) -> Any:
    """The chosen method's options. Raises `InputError` for a flag of another method."""
    method = chosen(values)
    for name, other in registered(Method).items():
        for flag in _settings(other):
            if flag in values and values[flag].present and flag not in _settings(method):
                fix = f"drop it, or use --method {name}"
                raise InputError(f"--method {values.method} has no --{flag}; {fix}.")
    # An option whose own default is None works its value out, unless the flag is given.
    own = inspect.signature(method.options or method.fit).parameters.values()
    automatic = [each.name for each in own if each.default is None]
    names = [x for x in method.settings if x not in automatic or values[x].present]
    given = {x: values[x].value for x in names if values[x].value is not None}
    return (method.options or dict)(**given)


def flags_given(values: Flags) -> list[str]:
    """The flags for learning that are on the command line."""
    known = {flag: None for method in registered(Method).values() for flag in _settings(method)}
    return [f"--{flag}" for flag in [*known, "specimen"] if flag in values and values[flag].present]


def require_model(values: Flags) -> None:
    """Raises `InputError` if the chosen method keeps no model."""
    if chosen(values).options is None:
        raise InputError(f"--method {values.method} keeps no model; use it with `frame-jax synth`.")


def fit_model(exemplars: Exemplars, options: Any, values: Flags) -> tuple[Model, History]:
    """Fits the chosen method, with a progress bar, and with checkpoints if they are asked for."""
    fit, key = chosen(values).fit, jax.random.key(values.seed)
    extra: dict[str, Any] = {"valid": [*exemplars.valid]}
    extra |= {"devices": cluster.devices()} if takes(fit, "devices") else {}
    if values.checkpoint and expanded(values.checkpoint).exists():
        extra["resume"] = load(values.checkpoint)
        if find_family(extra["resume"]):
            raise InputError(f"{shown(values.checkpoint)} is a model; use another --checkpoint.")
    with reporting(values.checkpoint) as callback:
        model, history = fit(key, [*exemplars.images], options=options, callback=callback, **extra)
    origin = {x: getattr(exemplars, x) for x in ("dtype", "metadata") if x in vars(model)}
    return dataclasses.replace(model, **origin) if origin else model, history


def _settings(method: Method) -> dict[str, tuple[Any, str]]:
    return {**method.settings, **(_CHECKPOINT if takes(method.fit, "resume") else {})}
