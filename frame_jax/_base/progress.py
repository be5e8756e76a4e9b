"""What every `fit` reports while it runs, and returns as its history."""

import dataclasses
from collections.abc import Callable

import numpy as np

History = dict[str, np.ndarray]


@dataclasses.dataclass(frozen=True)
class Progress:
    """One report to a `fit`'s callback.

    Attributes:
        done: Units of work finished.
        total: Units of work planned. A fit that converges early stops short of it.
        message: A few words on the current stage.
        state: What the same `fit` needs to resume from here, or None if it cannot.
    """

    done: int
    total: int
    message: str
    state: object | None = None


Callback = Callable[[Progress], None]


@dataclasses.dataclass(frozen=True)
class Occasional:
    """A callback that needs only one report in each `stride` steps."""

    callback: Callback
    stride: int

    def __call__(self, progress: Progress) -> None:
        """Passes the report on."""
        self.callback(progress)


def stride_of(callback: Callback | None, most: int) -> int:
    """The steps between reports, up to `most`. A caller's own callback gets each step."""
    if isinstance(callback, Occasional):
        return min(most, callback.stride)
    return most if callback is None else 1
