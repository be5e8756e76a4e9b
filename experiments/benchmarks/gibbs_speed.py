"""Times `gibbs.run` on one chain, beside the C baseline. Run it on an idle machine."""

import time
from collections.abc import Callable

import jax
import numpy as np
from absl import app, flags

import frame_jax as fj
from experiments.benchmarks import plain_gibbs
from experiments.benchmarks.table import report
from frame_jax.filters import Filter, gabor, laplacian_of_gaussian, spectrum_analyser

_REPEATS = flags.DEFINE_integer("repeats", 5, "Timings of each case; the fastest counts.", 1)
_LEVELS = flags.DEFINE_bool("levels", True, "Whether to compare 64 levels with 8.")
_MODEL = flags.DEFINE_string("model", None, "A fitted FRAME model to time as well.")

_SIDE = 128


def fur_picks(last: Callable[[float, float], Filter]) -> fj.frame.Model:
    """Six filters that the paper's rule picks for its fur, or with an analyser as the last."""
    bank = [laplacian_of_gaussian(0.5**0.5), gabor(8, 150), gabor(8, 60, phase="sin")]
    bank += [gabor(6, 30, phase="sin"), gabor(6, 90, phase="sin"), last(12, 150)]
    potentials = 0.1 * np.random.default_rng(0).normal(size=(6, 24))
    return fj.frame.from_filters(bank, potentials, [(-0.1, 0.1)] * 6)


def timer(model: fj.frame.Model, side: int) -> Callable[[], float]:
    """Compiles a run. The result times it, in seconds for each 128x128 pixels and sweep."""
    image = jax.device_put(
        np.random.default_rng(0).random((side, side, model.channels), np.float32)
    )
    sweeps = 8 if side == _SIDE else 2

    def once() -> float:
        began = time.perf_counter()
        fj.gibbs.run(jax.random.key(0), model, image, sweeps).block_until_ready()
        return (time.perf_counter() - began) / sweeps * (_SIDE / side) ** 2

    once()
    return once


def sweeps_per_sample(model: fj.frame.Model, sweeps: int = 40) -> float:
    """The sweeps for each effective sample of a pixel. Each pixel counts as a chain."""
    keys = jax.random.split(jax.random.key(0), sweeps + 1)
    frames = [fj.gibbs.run(keys[0], model, np.full((_SIDE, _SIDE), 0.5), 8)]
    for key in keys[1:]:
        frames.append(fj.gibbs.run(key, model, frames[-1], 1))
    pixels = np.reshape(frames, (len(frames), -1)).T
    return pixels.size / float(fj.maxent.effective_sample_size(pixels))


def smooth_field(levels: int) -> fj.frame.Model:
    """A field whose neighbours agree, so that its conditionals are narrow."""
    kernels, square = [[[1]], [[1, -1]], [[1], [-1]]], np.linspace(-1, 1, 65) ** 2
    ranges = [(0, 1), (-1, 1), (-1, 1)]
    potentials = [3 * square, 12 * square, 12 * square]
    return fj.frame.from_filters(kernels, potentials, ranges, levels=levels)


def main(_: list[str]) -> None:
    """Prints a row for each case, then the ratios."""
    timers = {
        "its workload": timer(plain_gibbs.workload(), _SIDE),
        "its workload at 512x512, for 128x128 pixels": timer(plain_gibbs.workload(), 512),
        "six filters as picked for fur": timer(fur_picks(gabor), _SIDE),
        "the same with a spectrum analyser": timer(fur_picks(spectrum_analyser), _SIDE),
    }
    if _LEVELS.value:
        timers["its workload at 64 levels"] = timer(plain_gibbs.workload(64), _SIDE)
    if _MODEL.value:
        timers[_MODEL.value] = timer(fj.load(_MODEL.value), _SIDE)
    baseline = plain_gibbs.sweep_seconds()
    # Taking the cases in turn spreads the machine's slow moments over all of them.
    rounds = [[once() for once in timers.values()] for _ in range(_REPEATS.value)]
    seconds = dict(zip(timers, np.min(rounds, axis=0), strict=True))

    report("A sweep of the C baseline", f"{baseline * 1e3:.0f} ms")
    for name, each in seconds.items():
        report(f"A sweep, {name}", f"{each * 1e3:.3g} ms, {baseline / each:.1f}x C")
    if not _LEVELS.value:
        return
    dearer = seconds["its workload at 64 levels"] / seconds["its workload"]
    for name, build in [("the workload", plain_gibbs.workload), ("a smooth field", smooth_field)]:
        few, many = sweeps_per_sample(build(8)), sweeps_per_sample(build(64))
        print(f"sweeps an effective sample, {name}: {few:.2f} at 8 levels, {many:.2f} at 64")
        if build is plain_gibbs.workload:
            report(
                "An effective sample at 64 levels, over 8", f"{dearer * many / few:.1f}x the time"
            )


if __name__ == "__main__":
    app.run(main)
