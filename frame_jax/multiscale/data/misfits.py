"""A user's data term: any differentiable number of the whole sample, to be brought near 0."""

import dataclasses
import functools
import hashlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from frame_jax import pyramids
from frame_jax._base import InputError, brief, compiled, is_traced, pytree, static
from frame_jax.multiscale.data.protocol import Prior
from frame_jax.multiscale.data.search import lowered
from frame_jax.multiscale.geometry.torus import Plane, Torus
from frame_jax.multiscale.model import Model, Tone
from frame_jax.multiscale.values import kinds, tone

# The steps of the search after each step of the descent, and at the end.
_STEPS, _LAST_STEPS = 2, 40
# The part of a change that is not spread, without which fine detail could not be fitted.
_UNSPREAD = 0.1


@dataclasses.dataclass(frozen=True)
class _Traced:
    """A function, less the arrays that it reads. Two are equal if they compute the same.

    JAX would know a function by its identity. It would then compile each new lambda again, and
    would not notice when a function's measurements change.
    """

    digest: object
    jaxpr: Any = dataclasses.field(compare=False)


@pytree
class Misfit:
    """The `Data` of a function `f` of the whole sample, in the exemplar's units.

    An octave's image `x` lacks the finer detail `d`. After each step, a few steps of a search lower

        f(decode(enlarge(x + u) + d))

    from `u = d = 0`, under the prior's covariances of the two, and `x + u` is kept. So an octave
    explains only its own share of a measurement.

    Attributes:
        function: Takes the `arrays`, an image and the number of the octave that is being drawn.
        arrays: The measurements, and whatever else the function reads.
        colours: The model's tone.
        prior: The model's second moments.
        shape: The sides of the sample.
    """

    function: _Traced = static()
    arrays: list
    colours: Tone
    prior: Prior
    shape: tuple[int, ...] = static()

    @classmethod
    def of(cls, function: Callable, model: Model, shape: tuple[int, ...]) -> "Misfit":
        """That of `function(image, octave)`.

        Raises:
            InputError: If it does not give one finite real number, with a gradient.
        """
        forms = jax.ShapeDtypeStruct((*shape, model.channels), np.float32), np.int32(0)
        try:
            traced, result = jax.make_jaxpr(function, return_shape=True)(*forms)
        except jax.errors.JAXTypeError as error:
            cause = str(error).partition("\n")[0].rstrip(".")
            raise InputError(f"the data term cannot be traced ({cause}); use jax.numpy.") from error
        if getattr(result, "shape", None) != () or result.dtype.kind != "f":
            raise InputError(f"the data term gives {brief(result)}; sum it to one real number.")
        own = _Traced(_digest(traced, forms), traced.jaxpr)
        misfit = cls(own, traced.consts, model.tone, Prior.of(model, len(shape)), shape)
        if not is_traced(jax.device_put(0), misfit):
            value, has_gradient = _of_noise(misfit)
            if not np.isfinite(value):
                raise InputError("the data term is not finite; leave out measurements of NaN.")
            if value and not has_gradient:
                raise InputError("the data term has no gradient; use a sigmoid for a threshold.")
        return misfit

    def value(self, image: Array, octave: Array | int = 0) -> Array:
        """The function of a whole sample."""
        (value,) = jax.core.eval_jaxpr(self.function.jaxpr, self.arrays, image, jnp.int32(octave))
        return jnp.float32(value)

    def fitted(self, torus: Torus, octave: Array, start: Plane, image: Plane) -> Plane:
        def misfit(parts: tuple[Plane, Array]) -> Array:
            pixels = parts[0].reshape(torus.canvas)
            whole = pyramids.resample(pixels, torus.size, self.shape, self.shape, blur=1)
            return self.value(tone.decode(self.colours, whole + parts[1]), octave)

        def covariance(weights: Any, parts: tuple[Plane, Array]) -> tuple[Plane, Array]:
            coarse, fine = weights[0] * parts[0], weights[1] ** 2 * parts[1]
            spread = self.prior.spread(torus, octave, coarse) + _UNSPREAD * coarse
            return weights[0] * spread, self.prior.details[octave] * fine

        parts = image, jnp.zeros((*self.shape, torus.components), jnp.float32)
        if any(isinstance(kind, kinds.HeavyTailed) for kind in self.colours.kinds or ()):
            # A misfit of the values themselves would otherwise feel only the heavy tail.
            coarse = _damping(self.colours, image.reshape(torus.canvas))
            whole = pyramids.resample(coarse, torus.size, self.shape, self.shape, blur=1)
            weights = jnp.broadcast_to(coarse, torus.canvas).reshape(image.shape), whole
            parts = lowered(misfit, parts, _STEPS, functools.partial(covariance, weights))
        return lowered(misfit, parts, _STEPS, functools.partial(covariance, (1, 1)))[0]


def _damping(colours: Tone, components: Array) -> Array:
    """For each pixel, the inverse of the slope of its values, where that is above the usual."""
    is_heavy = kinds.are(kinds.HeavyTailed, colours.kinds or ())
    places = jnp.abs(tone.synthesised(colours, components)[..., is_heavy])
    usual = jnp.median(jnp.abs(colours.quantiles[is_heavy, ::64]), axis=1)
    excess = jax.nn.relu(places - jnp.broadcast_to(usual, places.shape))
    return jnp.exp(-excess.max(-1, keepdims=True))


@compiled()
def finish(misfit: Misfit, components: Array) -> Array:
    """A whole sample in the exemplar's colours, as far as the data allow them."""
    colours = misfit.colours
    image = tone.project(colours, components)
    if colours.discrete:
        return image
    start, values = tone.encode(colours, image), functools.partial(tone.released, colours)
    image = values(lowered(lambda x: misfit.value(values(x)), start, _LAST_STEPS))
    # A label must be one of the exemplar's, but a number may have to leave its range.
    labelled = kinds.nearest(colours.kinds, kinds.coordinates(colours.kinds, image))
    is_label = [isinstance(x, kinds.Category) for x in colours.kinds or [None]]
    return jnp.where(np.broadcast_to(is_label, image.shape), labelled, image)


@compiled()
def _of_noise(misfit: Misfit) -> tuple[Array, Array]:
    """The value for noise in the exemplar's colours, and whether it has any gradient there."""
    shape = *misfit.shape, len(misfit.colours.synthesis)
    image = tone.project(misfit.colours, jax.random.normal(jax.random.key(0), shape, jnp.float32))
    value, slopes = jax.value_and_grad(misfit.value)(image)
    return value, (slopes != 0).any()


def _digest(traced: Any, forms: tuple) -> object:
    """Of a function's program, and its gradient's. One that calls the host is like no other."""

    def value(arrays: list, image: Array, octave: Array) -> Array:
        return jax.core.eval_jaxpr(traced.jaxpr, arrays, image, octave)[0]

    arrays = [jax.ShapeDtypeStruct(np.shape(x), jnp.result_type(x)) for x in traced.consts]
    text = jax.jit(jax.value_and_grad(value, 1), keep_unused=True).lower(arrays, *forms).as_text()
    return object() if "callback" in text else hashlib.sha256(text.encode()).digest()
