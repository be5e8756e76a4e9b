"""The values of `--method`, their flags, and the fit that they ask for."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
from absl import flags

from frame_jax import classic, frame, mixture, multiscale, nested
from frame_jax._base.checkpoints import Resumable
from frame_jax._base.errors import InputError
from frame_jax._base.progress import History
from frame_jax.cli import cluster
from frame_jax.cli.command import Flags
from frame_jax.cli.files import ExemplarFiles
from frame_jax.cli.progress import reporting
from frame_jax.families import Model
from frame_jax.io.atomic import expanded, shown
from frame_jax.io.models import load
from frame_jax.mixture.forms import FORMS


@dataclasses.dataclass(frozen=True)
class Method:
    """A way to fit.

    Attributes:
        fit: The library's function. For a classic method, it makes the sample.
        options: Its options' class, or `dict` for a classic method's keywords.
        flags: The flags that set the options of the same names.
        can_resume: Whether it takes `--checkpoint`.
        has_chains: Whether its fit takes `devices`.
    """

    fit: Callable[..., Any]
    options: Callable[..., Any]
    flags: tuple[str, ...]
    can_resume: bool = False
    has_chains: bool = False

    @property
    def is_classic(self) -> bool:
        """Whether it works from the exemplar, and keeps no model."""
        return self.options is dict


METHODS = {
    "multiscale": Method(multiscale.fit, multiscale.Options, ("octaves", "remove_lighting")),
    "frame": Method(
        frame.fit, frame.Options, ("levels", "filters", "whiten"), can_resume=True, has_chains=True
    ),
    "nested": Method(
        nested.fit,
        nested.Options,
        ("levels", "selectors", "clahe"),
        can_resume=True,
        has_chains=True,
    ),
    "mixture": Method(
        mixture.fit,
        mixture.Options,
        ("form", "joint", "pieces", "window", "components", "levels"),
        can_resume=True,
    ),
    "heeger_bergen": Method(classic.heeger_bergen, dict, ("orientations",)),
    "de_bonet": Method(classic.de_bonet, dict, ("threshold",)),
    "efros_leung": Method(classic.efros_leung, dict, ("window", "weighting")),
    "quilt": Method(classic.quilt, dict, ("patch",)),
}
DEFAULT_METHOD = "multiscale"


def define_flags(values: Flags) -> None:
    """Defines `--method` and the flags of the methods that keep a model."""
    flags.DEFINE_enum("method", DEFAULT_METHOD, list(METHODS), "The model.", flag_values=values)
    text = "multiscale: the most octaves, from 1 to 8; by default all that the exemplar supports."
    flags.DEFINE_integer("octaves", None, text, flag_values=values)
    text = "multiscale: first take a gradient or a vignette out of the exemplar."
    flags.DEFINE_boolean("remove_lighting", False, text, flag_values=values)
    text = "frame, nested: the number of levels; by default 8. mixture: those of a discrete form."
    flags.DEFINE_integer("levels", None, text, flag_values=values)
    text = "frame: how many filters to pursue; by default until the histograms match, at most 8."
    flags.DEFINE_integer("filters", None, text, flag_values=values)
    text = "frame: tune one of the filters to the exemplar. --nowhiten takes all from the bank."
    flags.DEFINE_boolean("whiten", True, text, flag_values=values)
    text = "nested: some of pairs, triples, bp5, bp9 and stars, in turn; by default pairs,stars."
    flags.DEFINE_list("selectors", None, text, flag_values=values)
    text = "nested: first equalise the exemplar's local contrast."
    flags.DEFINE_boolean("clahe", False, text, flag_values=values)
    text = "mixture: the distribution of each value."
    flags.DEFINE_enum("form", "gaussian", FORMS, text, flag_values=values)
    text = "mixture: one mixture for all the bands. --nojoint gives the paper's separate ones."
    flags.DEFINE_boolean("joint", True, text, flag_values=values)
    text = "mixture: sample from pieces of the exemplar; by default if Gaussian and joint."
    flags.DEFINE_boolean("pieces", None, text, flag_values=values)
    text = "mixture, efros_leung: the side of the window; by default 21 and 11."
    flags.DEFINE_integer("window", None, text, flag_values=values)
    text = "mixture: the number of components; by default 40, or 384 with pieces."
    flags.DEFINE_integer("components", None, text, flag_values=values)
    text = "frame, nested, mixture: a file that keeps the progress, and resumes it if it exists."
    flags.DEFINE_string("checkpoint", None, text, flag_values=values)


def define_classic_flags(values: Flags) -> None:
    """Defines the flags of the other methods."""
    text = "heeger_bergen: the orientations of the pyramid."
    flags.DEFINE_integer("orientations", 4, text, flag_values=values)
    text = "de_bonet: how unlike two parent structures may be."
    flags.DEFINE_float("threshold", 0.05, text, flag_values=values)
    text = "efros_leung: of the window's pixels."
    flags.DEFINE_enum("weighting", "gaussian", ["gaussian", "uniform"], text, flag_values=values)
    text = "quilt: the side of a patch; by default a third of the exemplar's, at most 128."
    flags.DEFINE_integer("patch", None, text, flag_values=values)


def options_from(values: Flags) -> Any:
    """The chosen method's options. Raises `InputError` for a flag of another method."""

    def taken(method: Method) -> tuple[str, ...]:
        return method.flags + ("checkpoint",) * method.can_resume

    method = METHODS[values.method]
    for name, other in METHODS.items():
        for flag in taken(other):
            if flag in values and values[flag].present and flag not in taken(method):
                raise InputError(
                    f"--method {values.method} has no --{flag}; drop it, or use --method {name}."
                )
    return method.options(**{x: values[x].value for x in method.flags if values[x].present})


def require_model(values: Flags) -> None:
    """Raises `InputError` if the chosen method keeps no model."""
    if METHODS[values.method].is_classic:
        raise InputError(f"--method {values.method} keeps no model; use it with `frame-jax synth`.")


def fit_model(exemplars: ExemplarFiles, options: Any, values: Flags) -> tuple[Model, History]:
    """Fits the chosen method, with a progress bar, and with checkpoints if they are asked for."""
    method = METHODS[values.method]
    extra: dict[str, Any] = {"devices": cluster.devices()} if method.has_chains else {}
    if values.checkpoint and expanded(values.checkpoint).exists():
        extra["resume"] = load(values.checkpoint)
        if not isinstance(extra["resume"], Resumable):
            raise InputError(f"{shown(values.checkpoint)} is a model; use another --checkpoint.")
    with reporting(values.checkpoint) as callback:
        model, history = method.fit(
            jax.random.key(values.seed),
            exemplars.images,
            options=options,
            valid=exemplars.valid,
            callback=callback,
            **extra,
        )
    return dataclasses.replace(model, dtype=exemplars.dtype), history
