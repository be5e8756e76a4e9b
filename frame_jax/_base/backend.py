"""How the library's programs are compiled for a CPU, and for an accelerator."""

import contextvars
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from frame_jax._base.arrays import tree_where
from frame_jax._plain.errors import InputError

R = TypeVar("R")

_OPTIONS: dict[str, dict[str, Any]] = {
    # XLA times many kernels for each matrix product. That takes longer than all of our work, and
    # the winner, and so the last bits of a result, can differ from one process to the next.
    "gpu": {"xla_gpu_autotune_level": 0, "xla_gpu_enable_triton_gemm": False},
}
# Further options for a program of many small kernels, such as a sweep.
_SMALL_KERNEL_OPTIONS: dict[str, dict[str, Any]] = {
    # In a CUDA graph, a loop does not wait for the host to read its condition.
    "gpu": {
        "xla_gpu_enable_command_buffer": "FUSION,CUBLAS,CUBLASLT,CUSTOM_CALL,WHILE,CONDITIONAL",
        "xla_gpu_graph_min_graph_size": 1,
    },
    # The plainer emitters compile far sooner and run as fast.
    "cpu": {"xla_cpu_use_fusion_emitters": False},
}
# The commands replace this with one that keeps what it traces.
jit_of_small_kernels: Callable[..., Callable] = jax.jit
# The platform of the program that is being traced.
_TRACING: contextvars.ContextVar[str | None] = contextvars.ContextVar("platform", default=None)


def platform(*data: Any) -> str:
    """Where work on the data will run.

    That is the device to which some of it is committed, or else that of the library's program that
    is being traced, or else JAX's default. A caller's tracers do not tell their device.
    """
    for leaf in jax.tree.leaves(data):
        if isinstance(leaf, jax.Array) and not isinstance(leaf, jax.core.Tracer) and leaf.committed:
            return next(iter(leaf.devices())).platform
    default = jax.config.jax_default_device  # type: ignore[attr-defined]
    return _TRACING.get() or getattr(default, "platform", default) or jax.default_backend()


def is_traced(*data: Any) -> bool:
    """Whether any array of the data is traced, and so has no value yet."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(data))


def refuse_tracing(*data: Any) -> None:
    """Raises `InputError` under `jit`, or if `vmap` or `grad` traces some of the data.

    It guards the functions that compute in NumPy, or that decide from the data what to do next.
    """
    # Under `jit` even a constant is traced, once JAX has touched it.
    if is_traced(data, jax.device_put(0)):
        raise InputError(
            "this function needs the values of its data, so it cannot be traced; call it outside "
            "`jit`, `vmap` and `grad`, in a loop. To learn under them, use `fj.maxent.fit`, or "
            "`fj.frame.fit` with a `bank`, its `ranges`, `pursue=False` and `final_steps`."
        )


def on_cpu(*data: Any) -> bool:
    """Whether work should be cut to fit a cache, rather than laid out to fill an accelerator."""
    return platform(*data) == "cpu"


def compiled(
    *static: str, small_kernels: bool = False, is_chaotic: bool = False, donate: str | None = None
) -> Callable[[Callable[..., R]], Callable[..., R]]:
    """A decorator like `jax.jit`, with the names of the static arguments.

    The function is traced anew for each `platform`, which `on_cpu` gives inside it. The memory
    of the argument that `donate` names is used for the result. A program of `small_kernels` that
    `is_chaotic` would amplify any change in rounding. It gets no options for a CPU, since it could
    not have them inside a caller's program, and must give the same bits there.
    """

    def decorate(function: Callable[..., R]) -> Callable[..., R]:
        @functools.cache
        def program(where: str, is_whole: bool) -> Callable:
            traced = _traced_for(where, function)
            if not is_whole:
                # Under `vmap`, JAX would warn that it cannot use donated memory.
                return jax.jit(traced, static_argnames=static)
            jit = jit_of_small_kernels if small_kernels else jax.jit
            own = _options(where, small_kernels, is_chaotic)
            return jit(traced, static_argnames=static, donate_argnames=donate, compiler_options=own)

        @functools.wraps(function)
        def call(*arguments: Any, **named: Any) -> Any:
            # Only a whole program may have options. Inside the caller's, even a constant is traced.
            is_whole = not is_traced(jax.device_put(0), arguments, named)
            return program(platform(arguments, named), is_whole)(*arguments, **named)

        return call

    return decorate


def apart(always: Array | bool, work: Callable[[], Any]) -> Any:
    """Does `work` as a step of its own. `always` is true, but the compiler must not know it.

    A CPU fuses arithmetic into a lookup, and then does it several times over, a number at a time.
    It drops barriers before it fuses, but cannot fuse across a branch. It also hands the kernels of
    a loop or a branch from core to core if there are over eight, which is slow for small ones.
    """
    if not on_cpu():
        return work()
    # Under `jit` it is traced only once.
    blank = jax.eval_shape(work := jax.jit(work))
    return jax.lax.cond(always, work, lambda: jax.tree.map(jnp.zeros_like, blank))


def repeat(count: Any, most: int, body: Callable[[Array, R], R], state: R) -> R:
    """`fori_loop`, for a body whose work past `count` has no effect.

    An accelerator does all `most` turns, since the host would wait for it to tell the count.
    """
    if most == 1 and not on_cpu():
        return body(jnp.int32(0), state)
    return jax.lax.fori_loop(
        jnp.int32(0), jnp.int32(count) if on_cpu() else np.int32(most), body, state
    )


def when(condition: Array, change: Callable[[R], R], state: R) -> R:
    """`change(state)` if the condition holds, or else the state. Only a CPU branches."""
    if not on_cpu():
        return tree_where(condition, change(state), state)
    # A loop changes its arrays in place, where a branch may copy them.
    start: tuple[Any, R] = condition, state
    return jax.lax.while_loop(lambda x: x[0], lambda x: (False, change(x[1])), start)[1]


def _traced_for(where: str, function: Callable) -> Callable:
    """A function in which `platform` gives `where`. JAX keeps its traces apart from the others'."""

    @functools.wraps(function)
    def traced(*arguments: Any, **named: Any) -> Any:
        before = _TRACING.set(where)
        try:
            return function(*arguments, **named)
        finally:
            _TRACING.reset(before)

    return traced


def _options(where: str, small_kernels: bool, is_chaotic: bool) -> dict[str, Any]:
    further = _SMALL_KERNEL_OPTIONS.get(where, {}) if small_kernels else {}
    further = {} if is_chaotic and where == "cpu" else further
    return {x: y for x, y in (_OPTIONS.get(where, {}) | further).items() if _is_known(x, y)}


@functools.cache
def _is_known(option: str, value: Any) -> bool:
    """Whether the compiler takes an option. They come and go with its versions."""
    try:
        jax.jit(lambda: None).lower().compile({option: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True
