"""The thesis's learning loop, for many runs at once.

Each run starts from white noise and zero potentials, on a torus of the exemplar's size, and
takes 4 sweeps a step.
"""

import collections
import dataclasses
import functools
import itertools
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Literal, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, PRNGKeyArray

import frame_jax as fj

from .. import study
from .textures import LEVELS, SIDE
from .trace import Trace

BINS, RANGE, SWEEPS, SIGMA = 64, (-8.0, 8.0), 4, 0.75
CENTRES = np.linspace(*RANGE, 2 * BINS + 1)[1::2]

# What the thesis's rate of 1 is for potentials that are summed over sites. It depends on whether
# the histograms in its energy are counts, or probabilities ("shares"), or the densities of its
# equation 3.1. A density is 4 times a probability, in the update as well as in the energy.
# At other sizes than the thesis's, the rates stay the same for each site.
DENSITY = BINS / (RANGE[1] - RANGE[0])
READINGS = {"counts": 1.0, "densities": DENSITY**2 / SIDE**2, "shares": 1 / SIDE**2}
# The readings as the summaries and the figures name them.
READ_AS = {"counts": "counts", "densities": "densities", "shares": "probabilities"}

Update = Literal["plain", "adam", "default"]

K = TypeVar("K", bound=Hashable)

_CHUNK = 10
# Models are padded to at least this, so that all small ones share a compiled program.
_LEAST_ROOM = (fj.filters.Filter(np.ones((7, 7))),) * 3


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    """One fit.

    Attributes:
        exemplar: The texture, in [0, 1].
        levels: The number of grey levels. Runs that are fitted together have the same.
        seed: Of its chain.
        filters: The model's.
        sigma: The histograms' smoothing, in bin widths.
        update: The thesis's, Adam, or the library's default, which takes no rate.
        rate: The step on the potentials at a temperature of 1.
        start: The first temperature. The thesis's temperature multiplies the rate, and does not
            heat the sampler.
        cooling: The fraction of the temperature that each step takes off.
        floor: The lowest temperature.
    """

    exemplar: np.ndarray
    levels: int = LEVELS
    seed: int = 0
    filters: tuple[fj.filters.Filter, ...] = ()
    sigma: float = SIGMA
    update: Update = "plain"
    rate: float = 1.0
    start: float = 1.0
    cooling: float = 0.0
    floor: float = 1.0

    def repeated(self, seeds: int) -> list["Run"]:
        """One for each seed."""
        return [dataclasses.replace(self, seed=seed) for seed in range(seeds)]


def blank_model(
    filters: Sequence[fj.filters.Filter], sigma: float = SIGMA, levels: int = LEVELS
) -> fj.frame.Model:
    """A field with the thesis's bins, and zero potentials."""
    zeros, ranges = np.zeros((len(filters), BINS)), [RANGE] * len(filters)
    return fj.frame.from_filters(
        filters, zeros, ranges, levels=levels, basis="hard", smoothing=sigma
    )


def learn(
    groups: Mapping[K, Sequence[Run]],
    steps: int,
    clock: study.Clock,
    label: str,
    until: Callable[[Trace], bool] = lambda trace: False,
) -> dict[K, list[Trace]]:
    """Fits every run, with one compiled program for each kind of update.

    Args:
        groups: For each setting, its run for each seed. A group's traces have one length.
        steps: The most steps of a run.
        clock: Once its time is up, each run still takes a few steps, so the result is whole.
        label: For the progress bar.
        until: Ends a group early, once it holds for all its runs.
    """
    blank = functools.cache(blank_model)
    blanks = [blank(run.filters, run.sigma, run.levels) for runs in groups.values() for run in runs]
    room = blank_model(_LEAST_ROOM, levels=blanks[0].levels if blanks else LEVELS)
    stacked = jax.device_get(fj.frame.stack([*blanks, room]))
    places = itertools.count()
    rows = {name: [next(places) for _ in runs] for name, runs in groups.items()}
    # A CPU gains nothing from a batch of all settings, and one setting alone can end early.
    batches = collections.defaultdict(list)
    for name, runs in groups.items():
        batches[name if jax.default_backend() == "cpu" else runs[0].update].append(name)
    found: dict[K, list[Trace]] = {}
    for names in clock.all(batches.values(), label):
        runs = [run for name in names for run in groups[name]]
        models = _rows(stacked, np.concatenate([rows[name] for name in names]))
        for traces in _grow(runs, models, steps):
            if all(map(until, traces)) or (len(traces[0]) < steps and clock.out_of_time(label)):
                break
        remaining = iter(traces)
        found |= {name: [next(remaining) for _ in groups[name]] for name in names}
    return {name: found[name] for name in groups}


def _grow(runs: Sequence[Run], models: fj.frame.Model, steps: int) -> Iterator[list[Trace]]:
    """Yields the traces so far, every few steps."""
    exemplars = np.stack([run.exemplar for run in runs])
    rates = np.array([(run.rate, run.start, run.cooling, run.floor) for run in runs], np.float32)
    start, advance = _programs(runs[0].update)
    states, keys = start(models, exemplars, rates, np.array([run.seed for run in runs], np.uint32))
    blanks = [_rows(jax.device_get(states.model), k) for k in range(len(runs))]
    chunks = []
    for _ in range(0, steps, _CHUNK):
        states, seen = advance(keys, states, rates)
        chunks.append(jax.device_get(seen))
        records = [np.concatenate(each, axis=1)[:, :steps] for each in zip(*chunks, strict=True)]
        yield [
            Trace(blank, found[:, : len(run.filters)], potentials[:, : len(run.filters)], levels)
            for run, blank, found, potentials, levels in zip(runs, blanks, *records, strict=True)
        ]


def _rows(models: fj.frame.Model, places: np.ndarray | int) -> fj.frame.Model:
    return jax.tree.map(lambda leaf: leaf[places], models)


def _options(rates: Array, update: Update) -> fj.learning.Options:
    rate, start, cooling, floor = rates
    schedule = fj.learning.annealing(rate * start, cooling, floor=rate * floor)
    optimisers = {"plain": optax.sgd(schedule), "adam": optax.adam(schedule), "default": None}
    return fj.learning.Options(optimiser=optimisers[update], sweeps=SWEEPS, ridge=0.0)


@functools.cache
def _programs(update: Update) -> tuple[Callable, Callable]:
    start, advance = (functools.partial(each, update=update) for each in (_start, _advance))
    return study.together(start, [0] * 4), study.together(advance, [0] * 3)


def _start(
    model: fj.frame.Model, exemplar: Array, rates: Array, seed: Array, update: Update
) -> tuple[fj.learning.State, PRNGKeyArray]:
    first, rest = jax.random.split(jax.random.key(seed))
    noise = jax.random.randint(first, exemplar.shape, 0, model.levels) / (model.levels - 1)
    model = dataclasses.replace(model, observed=fj.frame.histograms(model, exemplar))
    return fj.learning.init(model, noise, options=_options(rates, update)), rest


def _advance(
    key: PRNGKeyArray, state: fj.learning.State, rates: Array, update: Update
) -> tuple[fj.learning.State, tuple[Array, ...]]:
    options = _options(rates, update)

    def step(state: fj.learning.State, _: None) -> tuple[fj.learning.State, tuple[Array, ...]]:
        own = jax.random.fold_in(key, state.count)
        state, info = fj.learning.step(own, state, options=options)
        levels = state.chains[0].astype(jnp.uint8)
        return state, (info.histograms, state.model.potentials, levels)

    return jax.lax.scan(step, state, length=_CHUNK)
