"""The options of a field's learning step."""

import dataclasses
from collections.abc import Callable

import jax
import optax
from jaxtyping import Array, ArrayLike

from frame_jax._base import InputError, as_names, check_integer, check_positive
from frame_jax.field.conversion import SamplerChoice, check_sampler

STOPPING_RULES = ("matched", "converged", "diverged", "frozen")

Setting = ArrayLike | Callable[[Array], ArrayLike]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """How each learning step is taken. Numbers other than `sweeps` may be traced.

    Attributes:
        optimiser: Any optax optimiser that needs only the gradient, since there is no value of the
            loss for a line search. `optax.sgd`, with both ridges at 0, is the FRAME paper's update.
            The default needs no learning rate: it is a preconditioned, damped gradient step for
            filters, and iterative scaling for cliques. docs/theory.md gives its equations.
        sweeps: The number of Gibbs sweeps between two updates of the potentials.
        ridge: The weight of a penalty on half the sum of the squared potentials. A photograph's
            histograms may be out of reach on a torus, and the potentials would then grow for ever.
        tail_ridge: The weight of a similar penalty, greater for a wider filter, on minima of its
            potential at rare responses. Such minima give a few strong features only while the chain
            is constrained, and a free chain grows a crystal of them. Textons, however, need them.
            None stands for 5e-5 in `frame.fit` and in the last stage of `nested.fit`, and else 0.
        temperature: The temperature of the sampler, as a number or an optax schedule.
        diffusion: The time for which `histograms.diffuse` blurs the observed histograms before they
            are matched, as a number or an optax schedule that falls to 0. It lets rare responses,
            such as those of textons, form.
        stop: The names of the rules that set `Info.done`. `"matched"` is the FRAME paper's rule:
            every histogram is within `epsilon` of the observed one, in half the L1 distance. The
            others are from the thesis. `"converged"` holds if every filter's squared histogram
            error is below `tolerance` times its first value. `"diverged"` holds if one such error
            is more than twice that of the step before. `"frozen"` holds if no pixel changed.
        tolerance: The fraction of its first squared error below which a filter is `"converged"`.
        epsilon: The distance within which a histogram is `"matched"`. The default is the distance
            that the FRAME paper reports for its fur texture.
        sampler: `"gibbs"` is the Gibbs sampler, and `"surrogate"` is `gibbs.SurrogateSampler`. Both
            are exact. By default the first is used, except in `frame.fit`, which takes the faster.
            A sampler may also be given as an object, as in `frame.SampleOptions`.
    """

    optimiser: optax.GradientTransformation | None = None
    sweeps: int = 1
    ridge: ArrayLike = 1e-4
    tail_ridge: ArrayLike | None = None
    temperature: Setting = 1.0
    diffusion: Setting = 0.0
    stop: tuple[str, ...] = ()
    tolerance: ArrayLike = 0.05
    epsilon: ArrayLike = 0.035
    sampler: SamplerChoice | None = None

    def __post_init__(self) -> None:
        check_integer("sweeps", self.sweeps, 1)
        check_sampler(self.sampler)
        object.__setattr__(self, "stop", as_names("a stopping rule", self.stop, STOPPING_RULES))
        for name in ("ridge", "tail_ridge", "temperature", "diffusion", "tolerance", "epsilon"):
            value = getattr(self, name)
            is_schedule = callable(value) and name in ("temperature", "diffusion")
            is_unset = value is None and name == "tail_ridge"
            if not (is_schedule or is_unset or isinstance(value, jax.core.Tracer)):
                value = value.item() if isinstance(value, jax.Array) else value
                check_positive(name, value, or_zero=True)
                object.__setattr__(self, name, value)
        if self.optimiser is not None and not hasattr(self.optimiser, "update"):
            raise InputError(f"optimiser is {self.optimiser!r}; give one such as optax.adam(0.1).")


def functions_of(options: Options) -> list:
    """The optimiser and the schedules among the options."""
    schedules = filter(callable, (options.temperature, options.diffusion))
    return [*filter(None, [options.optimiser]), *schedules]
