"""New pictures from a field: noise, then constrained sweeps, then plain Gibbs sweeps."""

import dataclasses
import functools
import warnings
from typing import Annotated, Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.core import Tracer
from jaxtyping import Array, PRNGKeyArray

from frame_jax._base import check_fields, compiled
from frame_jax._signal import spectra
from frame_jax._signal.images import Boundary, Image, Mask, Shape
from frame_jax.field import regions
from frame_jax.field.features.responses import Levels
from frame_jax.field.gibbs import running
from frame_jax.field.gibbs.layout import Layout
from frame_jax.field.gibbs.strips import Split
from frame_jax.field.learning import stepping
from frame_jax.field.learning.options import Options
from frame_jax.field.model import Model, margins

Noise = Literal["spectrum", "white"]

# On fewer pixels, histograms are mostly chance, and a chain is not constrained to them.
_FEWEST_CONSTRAINED_PIXELS = 1024
_SWEEPS = 10


@dataclasses.dataclass(frozen=True, kw_only=True)
class SampleOptions:
    """How `sample` and `inpaint` draw from a field.

    Attributes:
        settle: Sweeps of constrained sampling, in which the potentials move, as in learning, until
            the histograms are the observed ones: controllable simulated annealing. Fixed potentials
            can take thousands of sweeps to get there. `inpaint`, a field given by hand and a sample
            of under 1024 pixels run these as they do `sweeps`.
            By default 40, or 120 for a field with cliques.
        sweeps: Gibbs sweeps after that, with the model's own potentials. By default 10. A field
            with cliques has none by default if it settles at a temperature of 1, and 120 if
            `settle` is 0.
        temperature: Of the sweeps with the model's own potentials. At 1 the chain's target is the
            model; lower gives cleaner, less varied samples.
        noise: What the chain starts from, with the exemplar's probability of each level.
            `"spectrum"` has its power spectrum too, which wide filters are slow to build.
        optimiser: Constrains the chain, as in `learning.Options`; such as `learning.almeida()`.
        seed_size: The side of a seed that settles first and then grows to the whole image, so that
            a lattice has one phase. By default 60 for a field with cliques; 0 for none.
        tile: Whether the sample tiles. If not, it has free edges, and a lattice need not fit its
            size. Without `init` it is cut from a larger image.
    """

    settle: Annotated[int, 0] | None = None
    sweeps: Annotated[int, 0] | None = None
    temperature: float = 1.0
    noise: Noise = "spectrum"
    optimiser: optax.GradientTransformation | None = None
    seed_size: Annotated[int, 0] | None = None
    tile: bool = True

    def __post_init__(self) -> None:
        check_fields(self)
        Options(optimiser=self.optimiser)


def sample(
    key: PRNGKeyArray, model: Model, shape: Shape, init: Any, options: SampleOptions, devices: tuple
) -> Image:
    """A sample of `(height, width)`, from noise or from the image `init`."""
    noise_key, chain_key = jax.random.split(key)
    boundary: Boundary = "wrap" if options.tile else "valid"
    if init is not None:
        _warn_of(options, ["settle", "noise", "optimiser", "seed_size"], "a sample from `init`")
        sweeps = _SWEEPS if options.sweeps is None else options.sweeps
        settings: dict = {"temperature": options.temperature, "boundary": boundary}
        return running.run(chain_key, model, init, sweeps, devices=devices or None, **settings)
    settle, sweeps, seed_size = _schedule(model, options)
    is_by_hand = not (isinstance(model.observed, Tracer) or np.asarray(model.observed).any())
    if is_by_hand or not settle:
        _warn_of(options, ["optimiser"], "a sample that is not constrained")
    if not sweeps and not (is_by_hand and settle):
        _warn_of(options, ["temperature"], "a sample with no `sweeps`")
    top, left = (0, 0) if options.tile else margins(model)
    whole = shape[0] + 2 * top, shape[1] + 2 * left
    running.check(model, whole)
    noise = _noise(noise_key, model, whole, options.noise)
    split, layout = running.plan(model, whole, devices or None)
    draw = functools.partial(_constrained, seed_size=seed_size, boundary=boundary, split=split)
    schedule = settle, sweeps, options.temperature
    image = draw(chain_key, model, layout, noise, schedule, options.optimiser)
    return image if options.tile else image[top : top + shape[0], left : left + shape[1]]


def _schedule(model: Model, options: SampleOptions) -> list[int]:
    """`settle`, `sweeps` and `seed_size`, with the defaults that suit the model."""
    usual = 40, _SWEEPS, 0
    if model.cliques:
        usual = 120, 120 if options.settle == 0 else _SWEEPS * (options.temperature != 1), 60
    given = options.settle, options.sweeps, options.seed_size
    return [other if own is None else own for own, other in zip(given, usual, strict=True)]


def _warn_of(options: SampleOptions, names: list[str], work: str) -> None:
    if unused := [x for x in names if getattr(options, x) != getattr(SampleOptions, x)]:
        warnings.warn(f"{work} has no use for {', '.join(unused)}.", stacklevel=4)


def inpaint(
    key: PRNGKeyArray, model: Model, image: Image, mask: Mask, options: SampleOptions
) -> Image:
    """Draws the pixels of `mask` given the rest."""
    _warn_of(options, ["optimiser", "seed_size"], "inpainting")
    noise_key, chain_key = jax.random.split(key)
    noise = model.palette[_noise(noise_key, model, mask.shape, options.noise)]
    image = jnp.where(mask[..., None], noise, image)
    settings: dict = {"temperature": options.temperature, "mask": mask, "boundary": "valid"}
    return running.run(chain_key, model, image, sum(_schedule(model, options)[:2]), **settings)


@compiled("shape")
def noise_levels(
    key: PRNGKeyArray, probabilities: Array, correlation: Array, shape: tuple[int, int]
) -> Levels:
    """Gaussian noise with an autocorrelation, cut into levels that have those probabilities."""
    quantile = jax.lax.erf(spectra.correlated_noise(key, correlation, shape) / 2**0.5) / 2 + 0.5
    bounds = jnp.cumsum(probabilities)[:-1]
    return jnp.searchsorted(bounds, quantile, method="compare_all").astype(jnp.int32)


@compiled("shape", "kind")
def _noise(key: PRNGKeyArray, model: Model, shape: tuple[int, int], kind: Noise) -> Levels:
    correlation = model.correlation if kind == "spectrum" else jnp.ones((1, 1), jnp.float32)
    return noise_levels(key, model.shares, correlation, shape)


@compiled("optimiser", "seed_size", "boundary", "split")
def _constrained(
    key: PRNGKeyArray,
    model: Model,
    layout: Layout | None,
    noise: Levels,
    schedule: tuple[int, int, float],
    optimiser: optax.GradientTransformation | None,
    seed_size: int,
    boundary: Boundary,
    split: Split | None,
) -> Image:
    """Constrains a chain to the observed histograms, then lets the model's potentials run it."""
    shape, growth = noise.shape, regions.growth_steps(noise.shape, seed_size)

    def run(
        first: Levels, key: PRNGKeyArray, model: Model, layout: Layout | None, schedule: tuple
    ) -> Array:
        settle, sweeps, temperature = schedule
        can_constrain = (noise.size >= _FEWEST_CONSTRAINED_PIXELS) & model.observed.any()
        constrained = jnp.where(can_constrain & (settle > 0), growth + settle, 0)

        # One loop serves all parts, so that the sweep is compiled once.
        def one(count: Array, state: stepping.State) -> stepping.State:
            heat = jnp.where(count < constrained, 1.0, temperature)
            options = Options(optimiser=optimiser, temperature=heat)
            region = regions.bounded(shape, boundary)
            if growth:
                region = regions.grown(count, shape, seed_size, boundary)
            own = jax.random.fold_in(key, count)
            state, _ = stepping.advance(own, state, options, region, split=split)
            kept = jnp.where(count + 1 < constrained, state.model.potentials, model.potentials)
            return dataclasses.replace(state, model=dataclasses.replace(model, potentials=kept))

        state = stepping.start(model, first[None], Options(optimiser=optimiser), layout)
        return jax.lax.fori_loop(0, growth + settle + sweeps, one, state).chains[0]

    model = jax.lax.stop_gradient(model)
    whole = run if split is None else functools.partial(split.on_each, run)
    return model.palette[whole(noise, key, model, layout, schedule)]
