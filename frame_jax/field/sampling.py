"""New pictures from a field: noise, then constrained sweeps, then plain Gibbs sweeps."""

import dataclasses
import functools
from typing import Annotated, Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.core import Tracer
from jaxtyping import Array, PRNGKeyArray

from frame_jax._base import check_fields, compiled, tree_where, warn
from frame_jax._signal.images import Boundary, Image, Mask, Shape
from frame_jax.field import regions
from frame_jax.field.conversion import SamplerChoice, best_sampler
from frame_jax.field.features.responses import Levels
from frame_jax.field.gibbs import running
from frame_jax.field.gibbs.layout import Layout
from frame_jax.field.gibbs.strips import Split
from frame_jax.field.learning import stepping
from frame_jax.field.learning.options import Options
from frame_jax.field.model import Model, margins
from frame_jax.filters import spectra
from frame_jax.maxent import loop

Noise = Literal["spectrum", "white"]

# On fewer pixels, histograms are mostly chance, and a chain is not constrained to them.
_FEWEST_CONSTRAINED_PIXELS = 1024
_SWEEPS, _CONVERGED_SWEEPS, _MOST_CONSTRAINED = 10, 12, 60


@dataclasses.dataclass(frozen=True, kw_only=True)
class SampleOptions:
    """How `fj.sample` and `fj.inpaint` draw from a discrete field.

    Attributes:
        settle: The number of sweeps of constrained sampling. In these the potentials move, as in
            learning, until the histograms are the observed ones. This is controllable simulated
            annealing; fixed potentials can take thousands of sweeps to get there. For inpainting, a
            field given by hand or a sample of under 1024 pixels, these sweeps are not constrained
            and use the model's own potentials. The default is 40. With cliques it is 60 if they are
            constrained, and 120 if not. By default, constrained sweeps also end 12 sweeps after the
            histograms are within their sampling noise.
        sweeps: The number of Gibbs sweeps after those, with the model's own potentials. By default
            10. A field with cliques has none by default if it settles at a temperature of 1, and
            120 if `settle` is 0.
        temperature: The temperature of the sweeps with the model's own potentials. At 1 the chain's
            target is the model. A lower one gives cleaner, less varied samples.
        noise: The noise from which the chain starts. Both kinds have the exemplar's probability of
            each level. `"white"` has independent pixels. `"spectrum"` also has the exemplar's power
            spectrum, which wide filters are slow to build.
        optimiser: The optax optimiser that moves the potentials in constrained sampling, such as
            `learning.almeida()`. None stands for the default update of `learning.Options`.
        seed_size: The side of a seed that settles first and then grows to the whole image, so that
            a lattice has one phase. By default 60 for a field with cliques; 0 for none.
        tile: Whether the sample tiles. If not, it has free edges, and a lattice need not fit its
            size. Without `init` it is cut from a larger image.
        sampler: `"gibbs"` is the Gibbs sampler, and `"surrogate"` is `gibbs.SurrogateSampler`. Both
            are exact. By default the second is used for a fitted field of wide filters, where it is
            much faster. It may also be an object, such as `gibbs.SurrogateSampler(length=8)`, whose
            own `sweeps` and `temperature` multiply these. A `maxent.Sampler` of your own takes and
            gives level numbers, and serves only where a whole torus is redrawn.
    """

    settle: Annotated[int, 0] | None = None
    sweeps: Annotated[int, 0] | None = None
    temperature: float = 1.0
    noise: Noise = "spectrum"
    optimiser: optax.GradientTransformation | None = None
    seed_size: Annotated[int, 0] | None = None
    tile: bool = True
    sampler: SamplerChoice | None = None

    def __post_init__(self) -> None:
        check_fields(self)
        Options(optimiser=self.optimiser, sampler=self.sampler)


def sample(
    key: PRNGKeyArray, model: Model, shape: Shape, init: Any, options: SampleOptions, devices: tuple
) -> Image:
    """A sample of `(height, width)`, from noise or from the image `init`."""
    noise_key, key = jax.random.split(key)
    boundary: Boundary = "wrap" if options.tile else "valid"
    if init is not None:
        _warn_of(options, ["settle", "noise", "optimiser", "seed_size"], "a sample from `init`")
        sweeps = _SWEEPS if options.sweeps is None else options.sweeps
        settings = options.temperature, options.sampler, boundary
        return running.run_with(key, model, init, sweeps, *settings, devices=devices)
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
    kind = best_sampler(model, whole, options.temperature, options.sampler)
    model, split, layout = running.plan(kind, model, noise, boundary, devices or None)
    learning = Options(optimiser=options.optimiser, sampler=kind)
    is_automatic = options.settle is None
    enough = (_CONVERGED_SWEEPS, _MOST_CONSTRAINED) if is_automatic else (stepping.NEVER,) * 2
    schedule = settle, enough, sweeps, options.temperature
    image = _constrained(key, model, layout, noise, schedule, learning, seed_size, boundary, split)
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
        warn(f"{work} has no use for {', '.join(unused)}.")


def inpaint(
    key: PRNGKeyArray, model: Model, image: Image, mask: Mask, options: SampleOptions
) -> Image:
    """Draws the pixels of `mask` given the rest."""
    _warn_of(options, ["optimiser", "seed_size"], "inpainting")
    noise_key, chain_key = jax.random.split(key)
    noise = model.palette[_noise(noise_key, model, (len(mask), mask.shape[1]), options.noise)]
    image = jnp.where(mask[..., None], noise, image)
    sweeps, heat = sum(_schedule(model, options)[:2]), options.temperature
    return running.run_with(chain_key, model, image, sweeps, heat, options.sampler, "valid", mask)


@compiled("shape", small_kernels=True)
def noise_levels(
    key: PRNGKeyArray, probabilities: Array, correlation: Array, shape: tuple[int, int]
) -> Levels:
    """Gaussian noise with an autocorrelation, cut into levels that have those probabilities."""
    quantile = jax.lax.erf(spectra.correlated_noise(key, correlation, shape) / 2**0.5) / 2 + 0.5
    bounds = jnp.cumsum(probabilities)[:-1]
    return jnp.searchsorted(bounds, quantile, method="compare_all").astype(jnp.int32)


def _noise(key: PRNGKeyArray, model: Model, shape: tuple[int, int], kind: Noise) -> Levels:
    correlation = model.correlation if kind == "spectrum" else np.ones((1, 1), np.float32)
    return noise_levels(key, model.shares, correlation, shape)


@compiled("options", "seed_size", "boundary", "split", small_kernels=True)
def _constrained(
    key: PRNGKeyArray,
    model: Model,
    layout: Layout | None,
    noise: Levels,
    schedule: tuple[int, tuple[int, int], int, float],
    options: Options,
    seed_size: int,
    boundary: Boundary,
    split: Split | None,
) -> Image:
    """Constrains a chain to the observed histograms, then lets the model's potentials run it."""
    shape, growth = noise.shape, regions.growth_steps(noise.shape, seed_size)

    def run(
        first: Levels, key: PRNGKeyArray, model: Model, layout: Layout | None, schedule: tuple
    ) -> Array:
        settle, (enough, most), sweeps, temperature = schedule
        can_constrain = (noise.size >= _FEWEST_CONSTRAINED_PIXELS) & model.observed.any()
        can_constrain &= settle > 0
        settle = jnp.where(can_constrain, jnp.minimum(settle, most), settle)
        start = stepping.begin(model, first[None], options, layout)

        def released(run: loop.Run) -> Array:
            """The sweeps since the constraint ended. Each counts as converged, once enough do."""
            since = run.count - growth - settle
            settled = run.notes.converged_steps - enough
            return jnp.where(can_constrain, jnp.maximum(since, settled), since)

        # One loop serves all parts, so that the sweep is compiled once.
        def changes(run: loop.Run) -> dict:
            is_constrained = can_constrain & (released(run) < 0)
            both = run.state.model.potentials, start.state.model.potentials
            region = regions.bounded(shape, boundary)
            if growth:
                region = regions.grown(run.count, shape, seed_size, boundary)
            return {
                "region": region,
                "temperature": jnp.where(is_constrained, 1.0, temperature),
                "potentials": tree_where(is_constrained, *both),
            }

        rules: dict = {"stop": lambda run: released(run) >= sweeps, "warmup": growth}
        found = stepping.learn(key, start, options, changes=changes, split=split, **rules)
        return found.state.chains[0]

    model = jax.lax.stop_gradient(model)
    whole = run if split is None else functools.partial(split.on_each, run)
    return model.palette[whole(noise, key, model, layout, schedule)]
