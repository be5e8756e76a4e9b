"""The options of a field's learning step."""

import dataclasses
from collections.abc import Callable
from typing import get_args

import jax
import optax
from jaxtyping import Array, ArrayLike

from frame_jax._base import InputError, as_names, check_choice, check_integer, check_positive
from frame_jax.field.conversion import SamplerName

STOPPING_RULES = ("matched", "converged", "diverged", "frozen")

Setting = ArrayLike | Callable[[Array], ArrayLike]


class Unset(float):
    """A default that `frame.Options` can tell from the same number given by a caller."""


class AtMost(int):
    """A default number of steps. Unlike the same number from a caller, it may be cut short."""


_NO_TAIL_RIDGE = Unset(0.0)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """How each learning step is taken. Numbers other than `sweeps` may be traced.

    Attributes:
        optimiser: Any optax optimiser that needs only the gradient; there is no value of the loss
            for a line search. `optax.sgd`, with no ridge, is the paper's update. The default
            scales and damps its steps by how freely the chains move, and needs no rate.
        sweeps: Gibbs sweeps between updates.
        ridge: The weight of a penalty on half the squared potentials. A photograph's histograms
            may be out of reach on a torus, and the potentials would then grow for ever.
        tail_ridge: Likewise, for each of a filter's taps, on minima of the potential at its rare
            responses. Under a wide filter such minima hold a few strong features only while the
            chain is constrained; a free chain grows more and more of them. Textons need the minima.
            If it is not given, it is 0, except in `frame.fit`, where it is 5e-5.
        temperature: The sampler's: a number, or an optax schedule.
        diffusion: How long the observed histograms are diffused before they are matched: a number,
            or an optax schedule that falls to 0. It lets rare responses, such as textons, form.
        stop: The rules that set `Info.done`. `"matched"` is the FRAME paper's: every histogram is
            within `epsilon` of the observed one, in half the L1 distance. The others are the
            thesis's, on each filter's squared histogram error. `"converged"`: all are below
            `tolerance` times their first value. `"diverged"`: one is over twice the step before's.
            `"frozen"`: no pixel changed.
        tolerance: See `stop`.
        epsilon: See `stop`. The default is the distance that the paper reports for its fur.
        sampler: `"gibbs"`, or the `"surrogate"` of `gibbs.SurrogateSampler`; both are exact. If it
            is not given, it is the first, except in `frame.fit`, where it is the faster.
    """

    optimiser: optax.GradientTransformation | None = None
    sweeps: int = 1
    ridge: ArrayLike = 1e-4
    tail_ridge: ArrayLike = _NO_TAIL_RIDGE
    temperature: Setting = 1.0
    diffusion: Setting = 0.0
    stop: tuple[str, ...] = ()
    tolerance: ArrayLike = 0.05
    epsilon: ArrayLike = 0.035
    sampler: SamplerName | None = None

    def __post_init__(self) -> None:
        check_integer("sweeps", self.sweeps, 1)
        check_choice("sampler", self.sampler, (None, *get_args(SamplerName)))
        object.__setattr__(self, "stop", as_names("a stopping rule", self.stop, STOPPING_RULES))
        for name in ("ridge", "tail_ridge", "temperature", "diffusion", "tolerance", "epsilon"):
            value = getattr(self, name)
            is_schedule = callable(value) and name in ("temperature", "diffusion")
            if not (is_schedule or isinstance(value, jax.core.Tracer)):
                value = value.item() if isinstance(value, jax.Array) else value
                check_positive(name, value, or_zero=True)
                object.__setattr__(self, name, value)
        if self.optimiser is not None and not hasattr(self.optimiser, "update"):
            raise InputError(f"optimiser is {self.optimiser!r}; give one such as optax.adam(0.1).")


def functions_of(options: Options) -> list:
    """The optimiser and the schedules among the options."""
    schedules = filter(callable, (options.temperature, options.diffusion))
    return [*filter(None, [options.optimiser]), *schedules]
