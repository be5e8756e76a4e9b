"""Settings for fitting."""

import dataclasses
from typing import Annotated

from frame_jax._base import check_fields
from frame_jax.conditional.model import MOST_OCTAVES


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """How a conditional pyramid is fitted.

    Attributes:
        octaves: The number of octaves. By default it is 3, with one more from 512x512 pixels and
            another from 1024x1024. A smooth field, such as a terrain, gets 4 from 128x128 and 5
            from 256x256. `enlarge` can double a picture one time fewer than this.
        steps: The largest number of learning steps at each octave.
        batch: The number of windows in a step.
        width: The number of units in each of a network's two hidden layers. The finest octave,
            which takes most of a sample's time, has half as many.
        components: The number of components of the mixture from which a block is drawn. The
            finest octave has half as many.
        teacher: Whether the octaves after the finest also learn from a sample of the multiscale
            model. Without it they have few windows to learn from, and samples look worse.
    """

    octaves: Annotated[int, 1, MOST_OCTAVES] | None = None
    steps: int = 3000
    batch: Annotated[int, 1, 2**16] = 256
    width: Annotated[int, 1, 2048] = 192
    components: Annotated[int, 1, 64] = 6
    teacher: bool = True

    def __post_init__(self) -> None:
        check_fields(self)
