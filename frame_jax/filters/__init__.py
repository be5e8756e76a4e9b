"""Filter banks and their responses."""

from frame_jax.filters.banks import (
    difference_of_gaussians,
    gabor,
    impulse,
    laplacian_of_gaussian,
    paper_bank,
    spectrum_analyser,
    thesis_bank,
)
from frame_jax.filters.convolution import convolve, responses
from frame_jax.filters.kernels import Filter

__all__ = [
    "Filter",
    "convolve",
    "difference_of_gaussians",
    "gabor",
    "impulse",
    "laplacian_of_gaussian",
    "paper_bank",
    "responses",
    "spectrum_analyser",
    "thesis_bank",
]
