"""What a command shows on stderr while it works."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import tqdm

import frame_jax
from frame_jax._base import Callback, Progress
from frame_jax._base.progress import Occasional
from frame_jax.cli import cluster
from frame_jax.cli.streams import Lenient

_CHECKPOINT_SECONDS = 1.0
# The steps between reports, where a fit can keep them on the device.
_STRIDE = 10
# Between the ticks of a clock: on a terminal, and in a log.
_TICK_SECONDS = 1.0, 60.0
# A smaller picture is drawn in a few seconds.
_PIXELS_FOR_A_BAR = 512 * 512


@contextlib.contextmanager
def reporting(checkpoint: str | None = None) -> Iterator[Callback]:
    """A callback that shows a progress bar, and keeps the `checkpoint` file if one is named."""
    bar: tqdm.tqdm | None = None
    unsaved: Any = None
    saved_at = -_CHECKPOINT_SECONDS

    def report(progress: Progress) -> None:
        nonlocal bar, unsaved, saved_at
        if not cluster.is_leader():
            return
        # The bar waits for the first report, so that a mistake found before it is the only line.
        if bar is None:
            interval = 0.1 if sys.stderr.isatty() else 5
            start = {"initial": progress.done, "total": progress.total}
            bar = tqdm.tqdm(
                **start,
                mininterval=interval,
                dynamic_ncols=sys.stderr.isatty(),
                file=Lenient(sys.stderr),
            )
        bar.total = progress.total
        bar.set_description(progress.message, refresh=False)
        bar.update(progress.done - bar.n)
        unsaved = progress.state
        if checkpoint and time.monotonic() - saved_at >= _CHECKPOINT_SECONDS:
            frame_jax.save(checkpoint, unsaved)
            unsaved, saved_at = None, time.monotonic()

    try:
        yield Occasional(report, _STRIDE)
    finally:
        if bar is not None:
            bar.close()
        if checkpoint and unsaved is not None:
            frame_jax.save(checkpoint, unsaved)


def counted(items: Iterable[Any], total: int, label: str) -> Iterator[Any]:
    """The items, with a bar that shows how many have come."""
    with reporting() as report:
        for done, item in enumerate(items, 1):
            report(Progress(done, total, label))
            yield item


def drawing(label: str, shape: Sequence[int], *, reports: bool) -> Any:
    """A context with a callback for a large picture or a volume that `reports`, or else a clock."""
    is_long = len(shape) == 3 or shape[0] * shape[1] > _PIXELS_FOR_A_BAR
    return reporting() if reports and is_long else ticking(label)


@contextlib.contextmanager
def ticking(label: str) -> Iterator[None]:
    """Shows the time taken by work that cannot report, such as one compiled program."""
    pause, is_over = _TICK_SECONDS[not sys.stderr.isatty()], threading.Event()

    def tick() -> None:
        with tqdm.tqdm(
            file=Lenient(sys.stderr),
            desc=label,
            bar_format="{desc}: {elapsed}",
            delay=pause,
            mininterval=0,
            leave=False,
        ) as clock:
            while not is_over.wait(pause):
                clock.update()

    thread = threading.Thread(target=tick, daemon=True)
    if cluster.is_leader():
        thread.start()
    try:
        yield
    finally:
        is_over.set()
        if thread.is_alive():
            thread.join()
