"""Settings for fitting and for sampling."""

import dataclasses
from typing import Annotated

from frame_jax._base import InputError, check_fields


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """How a model is fitted.

    Attributes:
        steps: The learning steps. Each moves the chains by 5 leapfrog steps.
        size: The side of a chain. By default it is half as large again as the exemplar, up to 128.
        chains: The number of chains. By default there is one on each device.
        penalty: Scales the pooled terms of the energy. More holds frozen chains more firmly in the
            exemplar's phase; less makes a better prior for pictures that differ from it.
        filter_rate: If above 0, the filters go on learning by the gradient of the likelihood. It is
            the change in their responses, in deviations, for each 10 steps. Try 0.03.
    """

    steps: int = 200
    size: Annotated[int, 16, 2048] | None = None
    chains: int | None = None
    penalty: float = 1.0
    filter_rate: float = 0.0

    def __post_init__(self) -> None:
        check_fields(self)
        if self.filter_rate and self.steps <= 20:
            raise InputError("the filters learn only in a fit of over 20 steps; give it more.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class SampleOptions:
    """How `fj.sample` draws.

    Attributes:
        frozen: By default the chain is constrained to the observed statistics, which samples the
            Julesz ensemble. A frozen one samples `exp(-energy)` itself, with `model.sampler`. It
            starts at `init` or, without one, at a constrained sample.
        steps: The leapfrog steps of the chain, rounded up to whole steps of its sampler. For a
            sampler of your own, they are its steps.
    """

    frozen: bool = False
    steps: Annotated[int, 0] = 400

    def __post_init__(self) -> None:
        check_fields(self)
