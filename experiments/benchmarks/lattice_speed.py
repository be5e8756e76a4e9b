"""Site updates a second on a 256x256 torus, through `gibbs.run`, beside thrml's block sampler.

It needs `pip install thrml`, and an idle machine. The fraction of equal neighbours shows that both
sample the same field.
"""

import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import thrml
from absl import app, flags
from thrml.models import discrete_ebm

import frame_jax as fj
from experiments.benchmarks.table import report

_SWEEPS = flags.DEFINE_integer("sweeps", 100, "Sweeps in each timing.", 1)
_SIDE = 256


def peer(states: int, coupling: float) -> Callable[[], jax.Array]:
    """Checkerboard sweeps of thrml's Ising model, or with more than 2 states of its Potts model."""
    nodes = np.array(
        [thrml.SpinNode() if states == 2 else thrml.CategoricalNode() for _ in range(_SIDE**2)]
    )
    grid, parity = nodes.reshape(_SIDE, _SIDE), np.indices((_SIDE, _SIDE)).sum(axis=0).ravel() % 2
    blocks = [thrml.Block([*nodes[parity == k]]) for k in (0, 1)]
    following = [each for axis in (0, 1) for each in np.roll(grid, 1, axis).ravel()]
    ends = [thrml.Block([*nodes, *nodes]), thrml.Block(following)]
    factor: Any
    sampler: Any
    if states == 2:
        factor = discrete_ebm.SpinEBMFactor(ends, jnp.full(len(following), coupling))
        sampler, dtype = discrete_ebm.SpinGibbsConditional(), "bool"
    else:
        weights = jnp.tile(coupling * jnp.eye(states), (len(following), 1, 1))
        factor = discrete_ebm.SquareCategoricalEBMFactor(ends, weights)
        sampler, dtype = discrete_ebm.CategoricalGibbsConditional(states), "uint8"
    program = thrml.FactorSamplingProgram(
        thrml.BlockGibbsSpec(blocks, []), [sampler] * 2, [factor], []
    )
    schedule = thrml.SamplingSchedule(n_warmup=_SWEEPS.value, n_samples=1, steps_per_sample=1)
    start, whole = [jnp.zeros(_SIDE**2 // 2, dtype)] * 2, [thrml.Block([*nodes])]
    run = jax.jit(lambda key: thrml.sample_states(key, program, schedule, start, [], whole)[0])
    return lambda: run(jax.random.key(0))


def ours(states: int, coupling: float) -> Callable[[], jax.Array]:
    """The same sweeps by the library."""
    model = fj.mrf.ising(coupling) if states == 2 else fj.mrf.potts(states, coupling)
    start = jnp.zeros((_SIDE, _SIDE))
    return lambda: fj.gibbs.run(jax.random.key(0), model, start, _SWEEPS.value)


def measure(run: Callable[[], jax.Array]) -> tuple[float, float]:
    """Millions of site updates a second, at best, and the last fraction of equal neighbours."""
    seconds = []
    for _ in range(5):
        began = time.perf_counter()
        image = np.asarray(run()).reshape(_SIDE, _SIDE)
        seconds.append(time.perf_counter() - began)
    return _SWEEPS.value * image.size / min(seconds) / 1e6, (image == np.roll(image, 1, 0)).mean()


def main(_: list[str]) -> None:
    """Prints a row for each field."""
    print(f"device: {jax.devices()[0].device_kind}; thrml {thrml.__version__}")
    for name, states, coupling in [("Ising", 2, 0.3), ("Potts, 8 states", 8, 1.0)]:
        own, equal = measure(ours(states, coupling))
        other, theirs = measure(peer(states, coupling))
        print(f"{name}: equal neighbours {equal:.3f}, and {theirs:.3f} by thrml")
        report(f"{name}: site updates a second", f"{own:,.0f} million, {own / other:.1f}x thrml")


if __name__ == "__main__":
    app.run(main)
