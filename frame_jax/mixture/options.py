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
        joint: Whether one mixture describes all the bands and bit planes. The paper has a separate
            one for each, whose samples do not line up.
        pieces: Whether the model keeps each component's nearest piece of the exemplar, and samples
            are made of those. By default it does, if it is Gaussian and joint.
        window: The side of the window, in cells. A small exemplar gets a smaller one.
        scale: The side of a cell, in pixels. By default 1 or, with pieces, enough for a window to
            hold the texture's period.
        components: Of each mixture: by default 40, or 384 with pieces.
        steps: The most steps of EM.
        tolerance: EM stops when a step adds less than this to the log-likelihood of a value.
        levels: Of the first band: by default 16 if discrete, and 256 if Bernoulli.
        bands: The most bands to keep.
        windows: The most windows to learn from, drawn at random; None for all.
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
        """`pieces`, with its default worked out."""
        return self.form == "gaussian" and self.joint if self.pieces is None else self.pieces


@dataclasses.dataclass(frozen=True, kw_only=True)
class SampleOptions:
    """How a mixture is sampled.

    Attributes:
        tile: Whether the sample tiles. A regular texture must then bend to fit the size.
        shift: The cells that the window moves at a time; by default a third of its side, or
            with pieces half, which is the most.
        sweeps: How often each part is drawn again, given all that is around it. By default 3 with
            pieces. Without them it is 0, as sweeps coarsen what the window does not hold.
        temperature: 1 draws each value from its component. 0 takes the component's mode, which is
            smooth. By default 1, or 0 for the draft of a model with pieces.
        balance: How hard, for each value of a window, a component is held back once it has had more
            tiles than its weight asks for. At the paper's 0, one component can take every tile.
    """

    tile: bool = True
    shift: int | None = None
    sweeps: Annotated[int, 0] | None = None
    temperature: float | None = None
    balance: float = 0.4

    def __post_init__(self) -> None:
        check_fields(self)
