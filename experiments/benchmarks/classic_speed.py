"""The steerable pyramid beside pyrtools', and Efros-Leung beside two NumPy versions.

    python -m experiments.benchmarks.classic_speed EXEMPLAR

Ours are timed once compiled. The exemplar needs 512 pixels a side.
"""

import time
from collections.abc import Callable

import jax
import numpy as np
import pyrtools
from absl import app

import frame_jax as fj
from experiments.benchmarks.table import report

_WINDOW = 11


def numpy_efros_leung(exemplar: np.ndarray, side: int, *, by_product: bool) -> np.ndarray:
    """Grows ring by ring. Each pixel's search is a broadcast, or else one matrix-vector product."""
    rng, half = np.random.default_rng(0), _WINDOW // 2
    windows = np.lib.stride_tricks.sliding_window_view(exemplar, (_WINDOW,) * 2).reshape(
        -1, _WINDOW**2
    )
    table = np.hstack([windows**2, -2 * windows])
    bell = np.exp(-np.square(np.indices((_WINDOW,) * 2) - half).sum(axis=0) / 9.68, dtype="float32")
    image, known = np.zeros((2, side + 2 * half, side + 2 * half), np.float32)
    seed = (slice(side // 2, side // 2 + _WINDOW),) * 2
    image[seed], known[seed] = windows[0].reshape(_WINDOW, _WINDOW), 1
    for y, x in sorted(np.ndindex(side, side), key=lambda at: max(abs(k - side // 2) for k in at)):
        if not known[y + half, x + half]:
            around = np.s_[y : y + _WINDOW, x : x + _WINDOW]
            seen, weights = image[around].ravel(), (known[around] * bell).ravel()
            if by_product:
                costs = table @ np.concatenate([weights, weights * seen]) + weights @ seen**2
            else:
                costs = (np.square(windows - seen) * weights).sum(axis=1)
            good = np.flatnonzero(costs <= costs.min() + 0.1 * abs(costs.min()))
            image[y + half, x + half] = windows[good[rng.integers(len(good))], _WINDOW**2 // 2]
            known[y + half, x + half] = 1
    return image[half:-half, half:-half]


def _seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        jax.block_until_ready(work())
        times.append(time.perf_counter() - began)
    return min(times)


def main(argv: list[str]) -> None:
    """Prints the times and their ratios."""
    if len(argv) != 2:
        raise app.UsageError("give one exemplar.")
    grey = fj.read_image(argv[1])[:512, :512].mean(axis=2)
    ours = _seconds(lambda: fj.pyramids.collapse(fj.pyramids.steerable(grey, 5)), 8)
    peer = _seconds(lambda: pyrtools.pyramids.SteerablePyramidFreq(grey, 5, 3).recon_pyr(), 4)
    report(
        "A steerable pyramid and back, 512x512", f"{ours * 1e3:.3g} ms, {peer / ours:.1f}x pyrtools"
    )
    small = grey[:64, :64]
    ours = _seconds(lambda: fj.classic.efros_leung(jax.random.key(0), small, (128, 128)), 4)
    for by_product, name in ((False, "broadcast"), (True, "matrix-vector")):
        peer = _seconds(lambda x=by_product: numpy_efros_leung(small, 128, by_product=x), 1)  # type: ignore[misc]
        report(f"Efros-Leung, beside NumPy by {name}", f"{ours:.2f} s, {peer / ours:.1f}x")


if __name__ == "__main__":
    app.run(main)
