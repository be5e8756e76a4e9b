"""Settings for fitting and for sampling."""

import dataclasses
import numbers
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal

import numpy as np

from frame_jax._base import InputError, as_names, brief, check_fields
from frame_jax._signal.images import Boundary
from frame_jax.multiscale.model import MOST_OCTAVES
from frame_jax.multiscale.values.kinds import MOST_CATEGORIES, NAMES


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """How a model is fitted.

    Attributes:
        octaves: The largest number of octaves to learn. By default there are as many as the
            exemplar can support, up to 8. With fewer, samples lack the exemplar's largest
            structures.
        textons: The largest number of textons, or clusters of 8x8 windows, at each octave. A small
            octave gets fewer.
        filters: The number of 8x8 filters that are learnt at each octave.
        remove_lighting: Whether to take a gradient or a vignette out of the exemplar first.
        phases: An exemplar with at most this many values is a label image whose values are
            categories, and so is such a channel beside others. With 0, values always have their
            order, as greys do.
        kinds: The kind of every channel, or a list with that of each. A `"category"` has labels
            with no order. A `"heavy_tailed"` number is learnt through a transform that is like a
            logarithm, and a `"linear"` one as it is. `"auto"` finds the kind from the values.
        boundary: `"wrap"` says that the exemplar is periodic, as a simulation's box is. The windows
            across its edges are then learnt too.
    """

    octaves: Annotated[int, 1, MOST_OCTAVES] | None = None
    textons: Annotated[int, 1, 4096] = 1024
    filters: Annotated[int, 1, 1024] = 128
    remove_lighting: bool = False
    phases: Annotated[int, 0, MOST_CATEGORIES] = 8
    kinds: str | Sequence[str] = "auto"
    boundary: Boundary = "valid"

    def __post_init__(self) -> None:
        names = as_names("kinds", self.kinds, NAMES)
        object.__setattr__(self, "kinds", names[0] if len(names) == 1 else names)
        check_fields(self)


@dataclasses.dataclass(frozen=True, kw_only=True)
class SampleOptions:
    """How a sample is made.

    Attributes:
        effort: Scales the number of steps, and is above 0 and at most 100. It also sets how densely
            the windows cover the image. 0.3 gives a quick draft.
        octaves: The largest number of octaves to use, counted from the finest. By default all are
            used. With an `init` image, fewer octaves keep more of its layout.
        fractions: For a model of a label image, a list of the fraction of each phase, in rising
            order of the phases' values. `"vary"` draws the fractions at random, with the variation
            that pieces of the exemplar have. By default they are exactly the exemplar's.
        histogram: With `"exact"`, each channel has the exemplar's histogram. `"vary"` draws it
            afresh, so that the means, the variances and the extremes of an ensemble differ.
        data: A differentiable JAX function from a whole sample, in the exemplar's units, to one
            number. The sample brings that misfit near 0, and keeps the texture's statistics as far
            as it can. Its histogram then follows the data.
    """

    effort: float = 1.0
    octaves: Annotated[int, 1, MOST_OCTAVES] | None = None
    fractions: Any = None
    histogram: Literal["exact", "vary"] = "exact"
    data: Callable[[Any], Any] | None = None

    def __post_init__(self) -> None:
        varies = isinstance(self.fractions, str) and self.fractions == "vary"
        if self.fractions is not None and not varies:
            object.__setattr__(self, "fractions", _as_fractions(self.fractions))
        if not isinstance(self.effort, numbers.Real) or not 0 < self.effort <= 100:
            raise InputError(f"effort is {brief(self.effort)}; use a number above 0, at most 100.")
        if self.data is not None and not callable(self.data):
            raise InputError(f"data is {brief(self.data)}; give a function of the sample.")
        check_fields(self)
        if self.data is not None and self.histogram == "vary":
            raise InputError("the data decide a sample's histogram; drop `histogram`.")


def _as_fractions(given: Any) -> tuple[float, ...]:
    values = np.asarray(given if np.ndim(given) == 1 else [])
    are_numbers = values.dtype.kind in "iuf"
    if not (are_numbers and (values >= 0).all() and abs(values.sum() - 1) < 0.015):
        raise InputError(
            f"fractions is {brief(given)}; give one number for each phase, so that they sum to 1, "
            'or "vary".'
        )
    return tuple((values / values.sum()).tolist())
