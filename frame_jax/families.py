"""The kinds of model, and what each does for the functions that take any of them."""

import dataclasses
from collections.abc import Callable
from typing import Any

from jaxtyping import Array

from frame_jax import frame, mixture, multiscale
from frame_jax._base.errors import InputError
from frame_jax.field import energy as field_energy
from frame_jax.field import sampling as field_sampling
from frame_jax.gaussian import model as gaussian
from frame_jax.mixture import energy as mixture_energy
from frame_jax.mixture import sampling as mixture_sampling
from frame_jax.multiscale import energy as multiscale_energy
from frame_jax.multiscale import inpainting as multiscale_inpainting
from frame_jax.multiscale import sampling as multiscale_sampling

Model = frame.Model | multiscale.Model | mixture.Model | gaussian.Gaussian


@dataclasses.dataclass(frozen=True)
class Family:
    """A kind of model. Its functions take the arguments of their namesakes in `api`.

    Attributes:
        name: The module of `frame_jax.plot` that explains it.
        model: The model's class. It has `channels`, `shape`, `dtype`, `value_range` and `validate`.
        sample_options: The class of its options for `sample` and `inpaint`.
        has_density: Whether its energy is a negative log-density.
        can_split: Whether its `sample` takes `devices`.
    """

    name: str
    model: type
    sample_options: type
    has_density: bool
    can_split: bool
    sample: Callable[..., Array]
    energy_map: Callable[..., Array]
    inpaint: Callable[..., Array]


FAMILIES = (
    Family(
        name="field",
        model=frame.Model,
        sample_options=frame.SampleOptions,
        has_density=True,
        can_split=True,
        sample=field_sampling.sample,
        energy_map=field_energy.energy_map,
        inpaint=field_sampling.inpaint,
    ),
    Family(
        name="multiscale",
        model=multiscale.Model,
        sample_options=multiscale.SampleOptions,
        has_density=False,
        can_split=True,
        sample=multiscale_sampling.sample,
        energy_map=multiscale_energy.energy_map,
        inpaint=multiscale_inpainting.inpaint,
    ),
    Family(
        name="mixture",
        model=mixture.Model,
        sample_options=mixture.SampleOptions,
        has_density=False,
        can_split=False,
        sample=mixture_sampling.sample,
        energy_map=mixture_energy.energy_map,
        inpaint=mixture_sampling.inpaint,
    ),
    Family(
        name="gaussian",
        model=gaussian.Gaussian,
        sample_options=type(None),
        has_density=True,
        can_split=False,
        sample=gaussian.sample,
        energy_map=gaussian.energy_map,
        inpaint=gaussian.inpaint,
    ),
)


def family_of(model: Any, options: Any = None) -> Family:
    """The model's family. Raises `InputError` unless the sampling `options` are of it too."""
    for family in FAMILIES:
        if isinstance(model, family.model):
            if options is not None and not isinstance(options, family.sample_options):
                raise InputError(
                    f"options is a {type(options).__name__}, which this {family.name} model does "
                    "not take; give the SampleOptions of the module that fitted it."
                )
            return family
    hint = "`fit` returns (model, history); " if isinstance(model, tuple) else ""
    raise InputError(f"the model is a {type(model).__name__}; {hint}give a fitted or loaded model.")
