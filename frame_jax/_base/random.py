"""Randomness from a JAX key: bits by counter inside a program, and a generator on the host."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray, UInt32

from frame_jax._plain.errors import InputError, brief


def check_key(key: object) -> None:
    """Raises `InputError` unless this is one JAX key, of the new kind or the old."""
    try:
        is_one = jax.random.key_data(key).ndim == 1  # type: ignore[arg-type]
    except (TypeError, ValueError):
        is_one = False
    if not is_one:
        raise InputError(f"the key is {brief(key)}; give one such as `jax.random.key(0)`, first.")


def host_generator(key: PRNGKeyArray) -> np.random.Generator:
    """A NumPy generator that all the bits of the key decide."""
    return np.random.default_rng(np.asarray(jax.random.key_data(key)))


def as_seed(key: PRNGKeyArray) -> UInt32[Array, "2"]:
    """The 64-bit seed that `counter_bits` takes. JAX's default key is already such a seed."""
    words = jax.random.key_data(key)
    return words if words.shape == (2,) else jax.random.bits(key, (2,), jnp.uint32)


def counter_bits(seed: UInt32[Array, "2"], first: Array, second: Array) -> Array:
    """Random bits for each pair of counters: the first word of Threefry-2x32, as JAX uses.

    On a CPU, JAX's own loops over the rounds, and takes longer than the rest of an Ising update.
    """
    keys = seed[0], seed[1], seed[0] ^ seed[1] ^ jnp.uint32(0x1BD11BDA)
    low, high = first.astype(jnp.uint32) + keys[0], second.astype(jnp.uint32) + keys[1]
    for block in range(1, 6):
        for turn in (13, 15, 26, 6) if block % 2 else (17, 29, 16, 24):
            low += high
            high = (high << turn | high >> (32 - turn)) ^ low
        low, high = low + keys[block % 3], high + keys[(block + 1) % 3] + block
    return low
