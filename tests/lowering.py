"""What a function compiles to for a GPU, which needs no GPU."""

import re

import jax
from jax import export


def for_cuda(function, *arguments):
    """The program's text."""
    return export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()


def foreign_calls(text):
    """The names of what a program calls outside XLA. Older versions call `mhlo` operations too."""
    return re.findall(r"stablehlo.custom_call @(?!mhlo\.)(\S+?)\(", text)
