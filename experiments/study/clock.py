"""Progress and the time cap."""

import math
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from tqdm.auto import tqdm

from frame_jax import Progress

from . import cluster

T = TypeVar("T")


class OutOfTimeError(Exception):
    """Raised inside a `fit` that has `Clock.check` as its callback."""


class Clock:
    """Shows a study's progress, and ends its loops when the time is up.

    Attributes:
        cut_short: The labels of the loops that it ended early.
    """

    def __init__(self, seconds: float = math.inf) -> None:
        self.cut_short: list[str] = []
        self._start = time.monotonic()
        self._limit = seconds

    @property
    def elapsed(self) -> float:
        """Seconds since the study began."""
        return time.monotonic() - self._start

    def each(self, items: Iterable[T], label: str) -> Iterator[T]:
        """Yields the items under a progress bar, until the time is up.

        The first always comes, so that there is something to report. The loop's body must wait for
        its results, as `jax.device_get` does, or the work is only queued.
        """
        for place, item in enumerate(self.all(items, label)):
            if place and self.out_of_time(label):
                return
            yield item

    def all(self, items: Iterable[T], label: str) -> Iterator[T]:
        """Yields every item under a progress bar, for a loop whose body asks `out_of_time`."""
        with tqdm(list(items), desc=label, leave=False, mininterval=1) as bar:
            yield from bar

    def out_of_time(self, label: str) -> bool:
        """Whether the time is up. If so, the work called `label` is recorded as cut short."""
        # The processes of a cluster must end their loops together.
        late = cluster.in_any_process(self.elapsed > self._limit)
        if late and label not in self.cut_short:
            self.cut_short.append(label)
        return late

    def check(self, progress: Progress) -> None:
        """A callback for `fit`, which raises `OutOfTimeError` once the time is up."""
        if self.out_of_time(progress.message):
            raise OutOfTimeError(progress.message)
