"""The classical Markov random fields."""

from frame_jax import nested  # noqa: F401 (It registers the family.)
from frame_jax.field.classical import auto_binomial, ising, phi_model, potts
from frame_jax.gaussian.model import Gaussian, fit_gaussian

__all__ = ["Gaussian", "auto_binomial", "fit_gaussian", "ising", "phi_model", "potts"]
