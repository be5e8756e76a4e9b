"""What `observe` makes of unsuitable data, and a chain that starts at a given signal."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import frame_jax as fj

KEY = jax.random.key(0)
RAMP = np.linspace(0, 1, 100, dtype=np.float32)


class Chain(NamedTuple):
    position: jax.Array
    stride: jax.Array


@fj.pytree
class Walk:
    """It has no method `start`."""

    def init(self, key, model, shape):
        return Chain(jnp.zeros(shape), jnp.float32(2))

    def step(self, key, model, state):
        return state._replace(position=state.position + state.stride), None


def observe(data, respond=lambda x: x[:, None], ranges=(0, 1)):
    feature = fj.maxent.histogram_feature(respond, ranges=ranges, bins=11)
    return fj.maxent.observe([feature], data, Walk())


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_data_and_statistics_that_are_not_finite_are_refused(value):
    with pytest.raises(fj.InputError, match="the data have NaN"):
        observe([RAMP, np.append(RAMP, value)])
    with pytest.raises(fj.InputError, match="a feature gives NaN"):
        observe(RAMP, lambda x: jnp.sqrt(x - 0.5)[:, None])


def test_responses_do_not_pile_into_an_end_bin_silently():
    with pytest.raises(fj.InputError, match="to 255, lie beyond"):
        observe(np.uint8(255 * RAMP))
    with pytest.raises(fj.InputError, match="filter 2's"):
        observe(RAMP, lambda x: jnp.stack([x, x, x - 2], axis=1))
    with pytest.warns(UserWarning, match="20% of filter 0's"):
        observe(np.uint8(255 * (RAMP > 0.8)))


def test_differences_of_unsigned_integers_do_not_wrap_round():
    found = observe(np.uint8([5, 0, 0]), lambda x: jnp.diff(x)[:, None], (-5, 5)).observed[0]
    np.testing.assert_allclose(found[0], np.eye(11)[[0, 5]].mean(axis=0), atol=1e-6)


def test_observing_can_be_traced_and_gives_a_sampler_the_data_s_range():
    feature = fj.maxent.histogram_feature(lambda x: x[:, None])
    both = jax.vmap(lambda x: fj.maxent.observe([feature], x, fj.continuous.HMC()))
    np.testing.assert_allclose(both(np.stack([RAMP, -RAMP])).sampler.limits, [[0, -1], [1, 0]])
    own = fj.maxent.observe([feature], RAMP, fj.continuous.HMC(limits=(-2, 2)))
    assert own.sampler.limits == (-2, 2)


def test_a_chain_starts_at_a_signal_or_at_a_state():
    model, options = observe(RAMP), fj.maxent.SampleOptions(steps=3)
    for init, expected in [([1, 2], [7, 8]), (Chain(jnp.ones(2), jnp.float32(1)), [4, 4])]:
        np.testing.assert_allclose(
            fj.sample(KEY, model, (2,), init=init, options=options), expected
        )
    with pytest.raises(fj.InputError, match="init has NaN"):
        fj.sample(KEY, model, (2,), init=[0, np.nan])
