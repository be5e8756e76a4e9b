"""Filter banks and their responses."""

from frame_jax.filters.banks import (
    difference_of_gaussians,
    gabor,
    gabor_pair,
    impulse,
    laplacian_of_gaussian,
    paper_bank,
    spectrum_analyser,
    spots_and_bars,
    thesis_bank,
)
from frame_jax.filters.convolution import convolve, local_energy, responses
from frame_jax.filters.kernels import Filter

__all__ = [
    "Filter",
    "convolve",
    "difference_of_gaussians",
    "gabor",
    "gabor_pair",
    "impulse",
    "laplacian_of_gaussian",
    "local_energy",
    "paper_bank",
    "responses",
    "spectrum_analyser",
    "spots_and_bars",
    "thesis_bank",
]
