"""Maximum likelihood for a field's potentials, by persistent Gibbs chains.

The gradient of the negative log-likelihood, for each site, is the observed histograms less the
model's own. The chains stand in for the model, and are never restarted between steps.
"""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from frame_jax import histograms
from frame_jax._base import parallel
from frame_jax._base.errors import InputError, as_names, check_integer, check_positive
from frame_jax._base.pytrees import pytree
from frame_jax._signal.colour import nearest_level
from frame_jax._signal.images import as_image
from frame_jax.field.gibbs import tallies
from frame_jax.field.gibbs.layout import Layout, lay_out
from frame_jax.field.learning import preconditioning as steering
from frame_jax.field.learning import scaling
from frame_jax.field.model import Histograms, Model, joined

STOPPING_RULES = ("converged", "diverged", "frozen")

Setting = ArrayLike | Callable[[Array], ArrayLike]

# A bin is rare below this fraction of an even share.
_RARE_SHARE = 0.12


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """How each learning step is taken. Numbers other than `sweeps` may be traced.

    Attributes:
        optimiser: Any optax optimiser. `optax.sgd(1.0)` is the paper's update. The default scales
            and damps its own steps by how freely the chains move, and needs no rate.
        sweeps: Gibbs sweeps between updates.
        ridge: The weight of a penalty on half the squared potentials. A photograph's histograms
            may be out of reach on a torus, and the potentials would then grow for ever.
        tail_ridge: Likewise, for each of a filter's taps, on wells at its rare responses. Under a
            wide filter such wells hold a few strong features only while they are steered; a chain
            that runs free grows more and more of them. Textons need the wells, so it is 0 here.
        temperature: The sampler's: a number, or an optax schedule.
        diffusion: How long the observed histograms are diffused before they are matched: a number,
            or an optax schedule that falls to 0. It lets rare responses, such as textons, form.
        stop: The thesis's rules that set `Info.done`, on each filter's squared histogram error.
            `"converged"`: all are below `tolerance` times their first value. `"diverged"`: one
            is over twice the step before's. `"frozen"`: no pixel changed.
        tolerance: See `stop`.
    """

    optimiser: optax.GradientTransformation | None = None
    sweeps: int = 1
    ridge: ArrayLike = 1e-4
    tail_ridge: ArrayLike = 0.0
    temperature: Setting = 1.0
    diffusion: Setting = 0.0
    stop: tuple[str, ...] = ()
    tolerance: ArrayLike = 0.05

    def __post_init__(self) -> None:
        check_integer("sweeps", self.sweeps, 1)
        object.__setattr__(self, "stop", as_names("a stopping rule", self.stop, STOPPING_RULES))
        for name in ("ridge", "tail_ridge", "temperature", "diffusion", "tolerance"):
            value = getattr(self, name)
            if not (callable(value) or isinstance(value, jax.core.Tracer)):
                object.__setattr__(
                    self, name, value.item() if isinstance(value, jax.Array) else value
                )
                check_positive(name, getattr(self, name), or_zero=True)
        if self.optimiser is not None and not hasattr(self.optimiser, "update"):
            raise InputError(f"optimiser is {self.optimiser!r}; give one such as optax.adam(0.1).")


@pytree
class State:
    """A learner.

    Attributes:
        model: The field, with its present potentials. Its `observed` histograms are the target.
        chains: The level numbers of each chain; `model.palette[chains]` shows them.
        optimiser: The optimiser's state.
        count: Steps taken.
        first_errors: Each filter's squared error at the first step.
        errors: The same at the last step.
        layout: Of the model's cliques on the chains, if it has any.
    """

    model: Model
    chains: Int[Array, "chains height width"]
    optimiser: optax.OptState
    count: Int[Array, ""]
    first_errors: Float[Array, " filters"]
    errors: Float[Array, " filters"]
    layout: Layout | None = None


@pytree
class Info:
    """What one step saw, before it moved the potentials.

    Attributes:
        histograms: Those of the chains together.
        distances: Half their L1 distance to the observed ones.
        changed: The number of pixels whose level differs from the step before.
        done: Whether one of the options' stopping rules holds.
    """

    histograms: Histograms
    distances: Float[Array, " filters"]
    changed: Int[Array, ""]
    done: Bool[Array, ""]


def annealing(start: ArrayLike, rate: ArrayLike, *, floor: ArrayLike = 1.0) -> optax.Schedule:
    """The thesis's cooling: each step takes the share `rate` off the value, down to a floor.

    The thesis cools the learning rate, as in `optax.sgd(annealing(32.0, 0.05))`. As
    `Options.temperature` it cools the sampler instead.
    """
    return lambda count: jnp.maximum(start * jnp.power(1.0 - rate, count), floor)


def init(model: Model, images: ArrayLike, *, options: Options | None = None) -> State:
    """Starts to learn `model.observed`, from the model's potentials.

    Args:
        model: The field. To fit designed histograms, replace its `observed`.
        images: Where the chains start: one image, or `(chains, height, width, channels)`.
        options: The same as will be given to `step`.
    """
    if not isinstance(model.observed, jax.core.Tracer) and not np.asarray(model.observed).any():
        raise InputError("the field has no histograms to learn; replace its `observed` with some.")
    batch = jnp.asarray(images) if jnp.ndim(images) == 4 else as_image(images)[None]
    chains = jax.vmap(lambda x: nearest_level(as_image(x, model.channels), model.palette))(batch)
    return start(model, chains, options or Options())


def start(model: Model, chains: ArrayLike, options: Options, layout: Layout | None = None) -> State:
    """`init` from level numbers."""
    errors = jnp.asarray(np.full(len(model.potentials), np.inf, np.float32))
    if options.optimiser is not None:
        optimiser = options.optimiser.init(model.potentials)
    else:
        last = scaling.init(model.potentials) if model.cliques else None
        optimiser = steering.init(model.without_cliques().potentials), last  # type: ignore[assignment]
    count, layout = jnp.asarray(np.int32(0)), layout or lay_out(model, np.shape(chains)[1:])
    return State(model, jnp.asarray(chains), optimiser, count, errors, errors, layout)


def step(
    key: PRNGKeyArray,
    state: State,
    *,
    options: Options | None = None,
    region: ArrayLike | None = None,
    devices: parallel.Devices | None = None,
) -> tuple[State, Info]:
    """Sweeps the chains, then moves the potentials against their histograms' error.

    A feature whose observed histogram is all zeros keeps its potentials.

    Args:
        key: Source of the draws.
        state: From `init` or the last step.
        options: The same as were given to `init`.
        region: The top, left, bottom and right of the only part of the chains to sweep and to
            measure, as of a growing seed. By default they are whole tori.
        devices: Share the chains among these. Their histograms are averaged, as on one device.
    """
    options = options or Options()
    temperature = jnp.asarray(_at(options.temperature, state.count), jnp.float32)
    bounds = None if region is None else jnp.asarray(region, jnp.int32)
    way = options.sweeps, temperature, bounds, devices
    chains, tally = tallies.sweep_all(key, state.model, state.layout, state.chains, *way)
    return update(state, chains, tally, options)


def update(
    state: State, chains: Array, tally: tallies.Tally, options: Options
) -> tuple[State, Info]:
    """The rest of a `step`, once the chains have been swept."""
    model, codes = state.model, tally.codes
    filters, count, bins = (
        model.without_cliques(),
        len(model.features.taps),
        model.observed.shape[1],
    )
    temperature = jnp.asarray(_at(options.temperature, state.count), jnp.float32)
    of_filters = of_cliques = jnp.zeros((0, bins))
    if count:
        part_sites = tally.sites.mean(axis=0, dtype=jnp.float32)
        before, after = tally.totals.swapaxes(0, 1) / jnp.maximum(part_sites, 1e-3)[None, None]
        of_filters = after.mean(axis=0)
    if model.cliques:
        of_cliques = (codes / jnp.maximum(codes.sum(axis=1, keepdims=True), 1))[count:]
    found = joined(of_filters, of_cliques, bins).astype(jnp.float32)
    is_fitted = model.observed.any(axis=1, keepdims=True) & found.any(axis=1, keepdims=True)
    found = jnp.where(is_fitted, found, 0)

    target, wells = filters.observed, jnp.zeros((0, bins))
    if count:
        if not isinstance(options.diffusion, int | float) or options.diffusion:
            target = histograms.diffuse(target, _at(options.diffusion, state.count))
        wells = jnp.multiply(options.tail_ridge, _tail_wells(filters, target))
    target = joined(target, model.observed[count:], bins)
    gradient = target - found + options.ridge * model.potentials
    gradient = jnp.where(is_fitted, gradient + joined(wells, 0 * of_cliques, bins), 0)
    if options.optimiser is not None:
        steps, optimiser = options.optimiser.update(gradient, state.optimiser, model.potentials)
        change = jnp.asarray(steps)
    else:
        (steered, last), shares = state.optimiser, (target + found) / 2  # type: ignore[misc]
        if count:
            own = np.s_[:count, : model.filter_bins]
            seen = shares[own], after - before, part_sites.mean(), temperature
            balanced = model.features.is_balanced
            of_filters, steered = steering.update(steered, gradient[own], *seen, balanced)
        if state.layout is not None:
            of_cliques, last = scaling.update(last, gradient, shares, state.layout, model.levels)
            of_cliques = of_cliques[count:]
        change, optimiser = joined(of_filters, of_cliques, bins), (steered, last)

    errors = jnp.square(model.observed - found).sum(axis=1)
    first_errors = jnp.where(state.count == 0, errors, state.first_errors)
    holds = {
        "converged": (errors <= options.tolerance * first_errors).all(),
        "diverged": (errors > 2 * state.errors).any(),
        "frozen": tally.changed == 0,
    }
    done = jnp.array([holds[rule] for rule in options.stop], bool).any()
    model = dataclasses.replace(
        model, potentials=model.potentials + jnp.where(is_fitted, change, 0)
    )
    info = Info(found, histograms.distance(model.observed, found), tally.changed, done)
    following = State(model, chains, optimiser, state.count + 1, first_errors, errors, state.layout)
    return following, info


def _tail_wells(model: Model, shares: Histograms) -> Histograms:
    """How far each rare bin's potential is below the mean, times its filter's number of taps."""
    depth = model.potentials - (shares * model.potentials).sum(axis=1, keepdims=True)
    taps = (model.features.taps != 0).any(axis=1).sum(axis=(1, 2), dtype=jnp.float32)
    rare = _RARE_SHARE / shares.shape[1]
    return taps[:, None] * jnp.minimum(depth, 0) * rare / (shares + rare)


def _at(setting: Setting, count: Array) -> ArrayLike:
    return setting(count) if callable(setting) else setting
