"""Effective samples a second on a fitted model: the surrogate sampler beside the Gibbs sweep.

    python -m experiments.benchmarks.effective_samples FUR

The 16 tiles of one 128x128 chain count as the chains of `fj.maxent.effective_sample_size`. The
statistics are the energy, and each filter's energy and mean squared response, all by SciPy. The
slowest of them counts.
"""

import dataclasses
import timeit
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
from absl import app, flags
from PIL import Image
from scipy import signal

import frame_jax as fj
from experiments.benchmarks import plain_gibbs
from experiments.benchmarks.table import report

_SWEEPS = flags.DEFINE_integer("sweeps", 400, "The length of each chain.", 20)
_ANALYSER = flags.DEFINE_bool("analyser", True, "Whether to try a spectrum analyser too.")

_SIDE, _TILES, _THINNING = 128, 4, 2


def statistics(model: fj.frame.Model, levels: np.ndarray) -> np.ndarray:
    """`(statistics, tiles)` of one image of level numbers."""
    energies, squares = [], []
    tables = zip(model.filters, np.asarray(model.features.ranges), model.potentials, strict=True)
    for each, (low, high), potential in tables:
        margins = [(size // 2, (size - 1) // 2) for size in each.kernel.shape]
        plane = np.pad(levels / (model.levels - 1), margins, "wrap")
        response = signal.fftconvolve(plane, each.kernel, "valid")
        response = np.abs(response) if each.is_analyser else response.real
        energies.append(np.interp(response, np.linspace(low, high, len(potential)), potential))
        squares.append(response**2)
    maps = np.array([sum(energies), *energies, *squares])
    return maps.reshape(len(maps), _TILES, _SIDE // _TILES, _TILES, -1).mean(axis=(2, 4))


def measure(model: fj.frame.Model, start: np.ndarray, kind: Callable) -> tuple[float, float]:
    """The seconds of a sweep, and the sweeps of an effective sample."""
    whole = fj.frame.as_maxent(model)
    step = jax.jit(lambda key, levels, sweeps: kind(sweeps).step(key, whole, levels)[0])
    levels, trace = np.abs(start - np.asarray(model.palette)[:, 0]).argmin(axis=2), []
    levels = levels.astype(np.int32)
    for key in jax.random.split(jax.random.key(2), _SWEEPS.value // _THINNING):
        levels = np.asarray(step(key, levels, _THINNING))
        trace.append(statistics(model, levels).reshape(-1, _TILES**2))
    times = timeit.repeat(lambda: step(key, levels, 8).block_until_ready(), number=1, repeat=3)
    sizes = fj.maxent.effective_sample_size(np.transpose(trace, (2, 0, 1)))
    slowest = len(trace) * _TILES**2 / float(sizes.min())
    return min(times) / 8, slowest * _THINNING


def compare(name: str, model: fj.frame.Model) -> None:
    """Prints the rows of one model."""
    print(f"{name}: {', '.join(model.names)}", flush=True)
    start = np.asarray(fj.sample(jax.random.key(1), model, (_SIDE, _SIDE)))
    (new, new_time), (old, old_time) = (
        measure(model, start, each) for each in (fj.gibbs.SurrogateSampler, fj.gibbs.BlockSampler)
    )
    baseline = plain_gibbs.sweep_seconds()
    figures = (f"{each * 1e3:.3g} ms, {baseline / each:.1f}x C" for each in (new, old))
    report(f"A sweep, {name}: surrogate; Gibbs", "; ".join(figures))
    gain = old * old_time / (new * new_time)
    figure = f"{new_time:.0f}; {old_time:.0f}; {gain:.1f}x"
    report("Their sweeps an effective sample; the gain in effective samples a second", figure)


def main(argv: list[str]) -> None:
    """Fits six linear filters, and then those with the last replaced by a spectrum analyser."""
    if len(argv) != 2:
        raise app.UsageError("give one exemplar.")
    grey = Image.open(argv[1]).convert("L").resize((_SIDE, _SIDE), Image.Resampling.LANCZOS)
    bank = [each for each in fj.filters.paper_bank() if not each.is_analyser]
    options, image = fj.frame.Options(filters=6, bank=bank, whiten=True), np.asarray(grey)
    model, _ = fj.frame.fit(jax.random.key(0), image, options=options)
    compare(f"six filters fitted to {Path(argv[1]).stem}", model)
    if _ANALYSER.value:
        bank = [*model.filters[:5], fj.filters.spectrum_analyser(12, 150)]
        options = dataclasses.replace(options, bank=bank, whiten=False, pursue=False)
        model, _ = fj.frame.fit(jax.random.key(0), image, options=options)
        compare("the same with a spectrum analyser", model)


if __name__ == "__main__":
    app.run(main)
