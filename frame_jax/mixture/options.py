"""Settings for fitting and for sampling."""

import dataclasses
from typing import Annotated

from frame_jax._base import InputError, check_fields
from frame_jax.mixture.forms import Form


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """How a mixture is fitted.

    Attributes:
        form: The distribution of each value: `"gaussian"`, `"discrete"` over its levels, or
            `"bernoulli"` for each of its bits.
        joint: Whether one mixture describes all the bands and bit planes. The mixture paper has a
            separate one for each, whose samples do not line up.
        pieces: Whether the model keeps each component's nearest piece of the exemplar, and samples
            are made of those. By default it does, if it is Gaussian and joint.
        window: The side of the window, in cells. A small exemplar gets a smaller one.
        scale: The side of a cell, in pixels. By default 1 or, with pieces, enough for a window to
            hold the texture's period.
        components: The number of components of each mixture. By default it is 40, or 384 with
            pieces.
        steps: The largest number of steps of expectation-maximisation (EM).
        tolerance: EM stops when a step adds less than this to the log-likelihood of a value.
        levels: The number of levels to which the first band is quantised. By default it is 16 in
            the discrete form and 256 in the Bernoulli form. The Gaussian form has none.
        bands: The largest number of principal components of the channels to keep.
        windows: The largest number of windows to learn from, which are drawn at random. None takes
            all.
    """

    form: Form = "gaussian"
    joint: bool = True
    pieces: bool | None = None
    window: Annotated[int, 1, 128] = 21
    scale: Annotated[int, 1, 64] | None = None
    components: Annotated[int, 1, 4096] | None = None
    steps: int = 10
    tolerance: float = 1e-5
    levels: Annotated[int, 2, 256] | None = None
    bands: int = 12
    windows: int | None = 16384

    def __post_init__(self) -> None:
        check_fields(self)
        can_keep = self.form == "gaussian" and self.joint
        if self.pieces and not can_keep:
            raise InputError("only a joint Gaussian mixture keeps pieces; drop `pieces`.")
        if self.levels is not None and self.form == "gaussian":
            raise InputError("a Gaussian mixture has no levels; drop them, or choose another form.")
        if (self.scale or 1) > 1 and not self.keeps_pieces:
            raise InputError("without pieces, a scale above 1 would give a blur; drop `scale`.")

    @property
    def keeps_pieces(self) -> bool:
        """Whether the model keeps pieces: `pieces`, or its default if that is None."""
        return self.form == "gaussian" and self.joint if self.pieces is None else self.pieces


@dataclasses.dataclass(frozen=True, kw_only=True)
class SampleOptions:
    """How a mixture is sampled.

    Attributes:
        tile: Whether the sample tiles. A regular texture must then bend to fit the size.
        shift: The number of cells by which the window moves at a time. By default it is a third of
            the window's side. With pieces it is half. It is never more than half.
        sweeps: How often each part is drawn again, given all that is around it. By default 3 with
            pieces. Without them it is 0, as sweeps coarsen what the window does not hold.
        temperature: 1 draws each value from its component. 0 takes the component's mode, which is
            smooth. By default 1, or 0 for the draft of a model with pieces.
        balance: The strength, for each value of a window, of a penalty on a component that has been
            drawn more often than its weight asks for. At the mixture paper's 0, one component can
            take the whole sample.
    """

    tile: bool = True
    shift: int | None = None
    sweeps: Annotated[int, 0] | None = None
    temperature: float | None = None
    balance: float = 0.4

    def __post_init__(self) -> None:
        check_fields(self)
