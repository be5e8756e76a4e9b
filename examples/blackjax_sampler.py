"""A BlackJAX kernel as the sampler of a continuous model. It needs `pip install blackjax`."""

import dataclasses
from typing import Any, NamedTuple

import blackjax
import jax
import jax.numpy as jnp

import frame_jax as fj


class Chain(NamedTuple):
    """A state keeps no energy, since learning changes the potentials between steps."""

    position: jax.Array


class Seen(NamedTuple):
    """The diagnostics of a step."""

    acceptance: jax.Array


@fj.pytree
class BlackJaxHMC:
    """BlackJAX's Hamiltonian Monte Carlo, with a unit mass and 10 leapfrog steps."""

    step_size: float

    def init(self, key: jax.Array, model: fj.maxent.Model, shape: tuple[int, ...]) -> Chain:
        """White noise."""
        return Chain(jax.random.normal(key, shape, jnp.float32))

    def start(self, key: jax.Array, signal: jax.Array) -> Chain:
        """A chain at a given signal."""
        return Chain(signal)

    def step(self, key: jax.Array, model: fj.maxent.Model, chain: Any) -> tuple[Chain, Seen]:
        """One transition."""
        mass = jnp.ones(chain.position.size, jnp.float32)
        kernel = blackjax.hmc(lambda x: -model.energy(x), self.step_size, mass, 10)
        state, info = kernel.step(key, kernel.init(chain.position))
        return Chain(state.position), Seen(info.acceptance_rate)


def run_on(key: jax.Array, model: fj.continuous.Model, image: jax.Array) -> jax.Array:
    """Runs a frozen chain of BlackJAX's from an image."""
    model = dataclasses.replace(model, sampler=BlackJaxHMC(step_size=0.002))
    options = fj.continuous.SampleOptions(frozen=True, steps=20)
    return fj.sample(key, model, image.shape[:2], init=image, options=options)
