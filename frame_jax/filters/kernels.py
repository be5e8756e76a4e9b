"""A filter, and kernels of different sizes laid on one canvas."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from frame_jax._base import InputError, is_traced


@dataclasses.dataclass(frozen=True, eq=False)
class Filter:
    """A convolution kernel, anchored at `size // 2`.

    Attributes:
        kernel: The `(height, width)` taps. A 1-D array is one row. A complex kernel is a spectrum
            analyser, whose response is the modulus of the convolution. For `responses` and
            `local_energy`, the taps may be traced.
        name: The filter's name in figures and progress reports.
    """

    kernel: np.ndarray
    name: str = "kernel"

    def __post_init__(self) -> None:
        object.__setattr__(self, "kernel", _checked(self.kernel, self.name))

    @property
    def is_analyser(self) -> bool:
        """Whether the response is a modulus, and so not linear in the image."""
        return bool(self.kernel.imag.any())


def numpy_for(*values: Any) -> Any:
    """`jax.numpy` if a value is traced. Otherwise NumPy, whose taps have double precision."""
    return jnp if is_traced(*values) else np


def as_bank(
    filters: Iterable[Filter | ArrayLike | Sequence], *, may_be_traced: bool = False
) -> tuple[Filter, ...]:
    """Wraps bare kernels, and names them by their place."""
    if not isinstance(filters, Iterable) or isinstance(filters, str):
        raise InputError(f"the filters are {filters!r}; give a list of kernels.")
    bank = tuple(
        each if isinstance(each, Filter) else Filter(each, f"kernel {place}")  # type: ignore[arg-type]
        for place, each in enumerate(filters)
    )
    if not bank:
        raise InputError("the list of filters is empty; give at least one kernel.")
    if not may_be_traced and is_traced([each.kernel for each in bank]):
        raise InputError(
            "a kernel is traced, but this needs its values; give concrete kernels, or learn them "
            "with a feature of `fj.maxent` that calls `fj.filters.responses`."
        )
    return bank


def on_canvas(kernels: Sequence[np.ndarray]) -> np.ndarray:
    """Stacks kernels as `(count, parts, height, width)`, with their anchors at `size // 2`.

    `parts` is 2, real then imaginary, if any kernel may have an imaginary part, and 1 otherwise.
    """
    xp, (height, width) = numpy_for(*kernels), np.max([x.shape for x in kernels], axis=0)
    stacked = xp.stack([centred(kernel, (height, width)) for kernel in kernels])
    is_complex = np.iscomplexobj(stacked) and (is_traced(stacked) or stacked.imag.any())
    parts = [stacked.real, stacked.imag] if is_complex else [stacked.real]
    return xp.stack(parts, axis=1).astype(np.float32)


def centred(array: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """Pads the last two axes with zeros to `size`, keeping the anchor at `size // 2`."""
    margins = [(0, 0)] * (array.ndim - 2)
    for old, new in zip(array.shape[-2:], size, strict=True):
        before = new // 2 - old // 2
        margins.append((before, new - old - before))
    return numpy_for(array).pad(array, margins)


def _checked(kernel: ArrayLike, name: str) -> np.ndarray:
    try:
        array = numpy_for(kernel).array(kernel)
    except (TypeError, ValueError):
        raise InputError(f"{name} has rows of different lengths; give a rectangle.") from None
    if array.ndim not in (1, 2) or array.size == 0 or array.dtype.kind not in "biufc":
        raise InputError(
            f"{name} is a {array.dtype} array of shape {array.shape}; "
            "give a list of kernels, each a 1-D or 2-D array of numbers."
        )
    if is_traced(array):
        return jnp.atleast_2d(array).astype(jnp.result_type(array, "float32"))  # type: ignore[return-value]
    if not np.isfinite(array).all():
        raise InputError(f"{name} has NaN or infinite taps; replace them with numbers.")
    array = np.atleast_2d(array).astype(complex if array.dtype.kind == "c" else float)
    array.flags.writeable = False
    return array
