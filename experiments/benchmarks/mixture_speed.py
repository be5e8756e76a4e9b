"""Gaussian EM on the paper's workload, beside scikit-learn's diagonal `GaussianMixture`.

    python -m experiments.benchmarks.mixture_speed EXEMPLAR

Both take 10 steps with 40 components, on every 21x21 window of 256x256 greys in float32. Ours is
the whole `fit`; scikit-learn's windows are cut beforehand, and it starts from random ones too.
"""

import time
import warnings

import jax
import numpy as np
from absl import app
from sklearn import exceptions, mixture

import frame_jax as fj
from experiments.benchmarks import commands
from experiments.benchmarks.table import report


def main(argv: list[str]) -> None:
    """Prints the times."""
    if len(argv) != 2:
        raise app.UsageError("give one exemplar.")
    grey = fj.read_image(argv[1])[:256, :256].mean(axis=2)
    options, seconds = fj.mixture.Options(pieces=False, windows=None, tolerance=0), []
    for _ in range(3):
        began = time.perf_counter()
        _, history = fj.mixture.fit(jax.random.key(0), grey, options=options)
        seconds.append(time.perf_counter() - began)
    scaled = (grey - grey.mean()) / grey.std()
    rows = np.lib.stride_tricks.sliding_window_view(scaled, (21, 21)).reshape(-1, 441)
    peer = mixture.GaussianMixture(
        40,
        covariance_type="diag",
        max_iter=10,
        tol=0,
        reg_covar=1e-3,
        init_params="random_from_data",
        random_state=0,
    )
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=exceptions.ConvergenceWarning):
        peer.fit(rows)
    other, curve = time.perf_counter() - began, history["log_likelihood"]
    print(f"ours: {min(seconds):.2f} s, or {seconds[0]:.2f} s with compilation; {len(curve)} steps")
    print(f"log-likelihood of a window: {curve[-1]:.1f} and {peer.lower_bound_:.1f}")
    report("Gaussian EM", f"{min(seconds):.2f} s, {other / min(seconds):.1f}x scikit-learn")
    words = "--method=mixture", "--form=bernoulli", "--nojoint"
    report("`synth`, separate Bernoulli mixtures, 256x256", commands.synth(argv[1], 256, *words))


if __name__ == "__main__":
    app.run(main)
