"""What a function compiles to for a GPU, which needs no GPU."""

import jax
from jax import export


def for_cuda(function, *arguments):
    """The program's text."""
    return export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
