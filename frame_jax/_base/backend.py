"""How the library's programs are compiled for a CPU, and for an accelerator."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

R = TypeVar("R")

# On a GPU, XLA times many kernels for each matrix product. That takes longer than all of our work,
# and the winner, and so the last bits of a result, can differ from one process to the next.
_GPU_OPTIONS = {"xla_gpu_autotune_level": 0, "xla_gpu_enable_triton_gemm": False}


def on_cpu() -> bool:
    """Whether work should be cut to fit a cache, rather than laid out to fill an accelerator."""
    return jax.default_backend() == "cpu"


def compiled(*static: str) -> Callable[[Callable[..., R]], Callable[..., R]]:
    """A decorator like `jax.jit`, with the names of the static arguments."""
    return lambda function: _compiled(function, static)


def apart(always: Array | bool, work: Callable[[], Any]) -> Any:
    """Does `work` as a step of its own. `always` is true, but the compiler must not know it.

    A CPU fuses arithmetic into a lookup, and then does it several times over, a number at a time.
    It drops barriers before it fuses, but cannot fuse across a branch.
    """
    if not on_cpu():
        return work()
    blank = jax.eval_shape(work)
    return jax.lax.cond(always, work, lambda: jax.tree.map(jnp.zeros_like, blank))


def _compiled(function: Callable, static: Sequence[str]) -> Callable:
    plain = jax.jit(function, static_argnames=static)
    tuned = jax.jit(function, static_argnames=static, compiler_options=_GPU_OPTIONS)

    @functools.wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        probe = _gpu_probe()
        # Only a whole program may have options. Inside the caller's, even the probe is traced.
        leaves = [] if probe is None else jax.tree.leaves((probe(), arguments, named))
        is_whole = leaves and not any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)
        return (tuned if is_whole else plain)(*arguments, **named)

    return call


@functools.cache
def _gpu_probe() -> Callable[[], Array] | None:
    """A tiny program, or None unless this is a GPU whose compiler knows the options."""
    if jax.default_backend() != "gpu":
        return None
    probe = jax.jit(lambda: jnp.zeros(1))
    try:
        probe.lower().compile(_GPU_OPTIONS)  # type: ignore[arg-type]
    except jax.errors.JaxRuntimeError:
        return None
    return probe
