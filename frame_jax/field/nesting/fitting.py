"""Nesting: add the cliques that the model's samples get most wrong, while validation improves."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from frame_jax._base import Callback, History, check_key, checkpoints, parallel, pytree, static
from frame_jax._base.backend import refuse_tracing
from frame_jax._plain.errors import InputError, check_kind
from frame_jax._signal.exemplars import Exemplars, OneOrMany, prepare
from frame_jax.field.features.cliques import Clique
from frame_jax.field.learning.options import functions_of
from frame_jax.field.model import Model, blank_field
from frame_jax.field.nesting import annealing
from frame_jax.field.nesting.options import Options
from frame_jax.field.nesting.selectors import ORIGIN, Search, select
from frame_jax.field.nesting.statistics import CliqueStatistics, divergence, gather, split
from frame_jax.field.padding import with_cliques
from frame_jax.field.pursuit.candidates import palette_of, reach_of
from frame_jax.field.pursuit.fitting import with_chains
from frame_jax.filters import lighting, spectra

_FEWEST_PIXELS = 64


@pytree
class Layer:
    """One of the nested models: the cliques that it adds to the start, and what it learnt."""

    potentials: np.ndarray
    samples: np.ndarray
    cliques: tuple[Clique, ...] = static()


@pytree
class Checkpoint(checkpoints.Checkpoint):
    """A nested fit between two additions of cliques.

    Attributes:
        present: The latest model's `potentials`, its added `cliques`, and its `samples`.
        best: The same of the model whose samples have been nearest to the validation image.
        log: A row for each model that was judged: its number of cliques, its divergence from the
            validation image, and that of the best model before it.
        selector: The index of the present selector in `Options.selectors`. After the last stage it
            is one more than their number.
        rounds: The number of additions that this selector has made.
        strikes: How many models in a row have been worse than the best.
    """

    present: Layer
    best: Layer
    log: np.ndarray
    selector: int = static()
    rounds: int = static()
    strikes: int = static()


def fit(
    key: PRNGKeyArray,
    image: OneOrMany,
    *,
    options: Options | None = None,
    valid: OneOrMany | None = None,
    callback: Callback | None = None,
    validation: OneOrMany | None = None,
    start: Model | None = None,
    resume: Checkpoint | None = None,
    devices: parallel.Devices | None = None,
) -> tuple[Model, History]:
    """Learns which pixels of a texture interact, and how (Versteegen et al., 2014).

    Args:
        key: Source of the chains' draws.
        image: One exemplar, or a list of exemplars of one texture, with any number of channels.
        options: The settings of the fit. None stands for `Options()`.
        valid: For each exemplar, a mask that is True where it may be learnt from. By default, all
            pixels that have data and are not fully transparent are used.
        callback: A function that is called with a `Progress` after each addition of cliques. Its
            `state` is a `Checkpoint`.
        validation: Other pictures of the texture, by which each model is judged. They decide when
            to stop if `options` has a `patience`. By default, half of each exemplar is held back
            until the last stage.
        start: A field to add cliques to, such as a FRAME model. Its palette is kept, and other
            `levels` are refused.
        resume: A checkpoint of a fit with the same other arguments. The fit continues from it, and
            gives the same model as if it had not been interrupted.
        devices: The devices that share the chains. By default there is one chain on each.

    Returns:
        The model, and a history of NumPy arrays. For each model that was judged, `"cliques"` holds
        its number of cliques, `"validation"` the summed Jensen-Shannon divergence of its samples
        from the validation image, and `"best_validation"` that of the best model before it.
        `"interaction"` holds, for each offset, the divergence of the exemplar's pairs of pixels
        from independence, with offset 0 at the centre.

    Raises:
        InputError: If an exemplar is malformed or too small, or `resume` is of another fit.
    """
    refuse_tracing(key, image, valid, validation, start)
    check_key(key)
    options, exemplars = options or Options(), prepare(image, valid)
    check_kind("options", options, Options, "nested")
    held = None if validation is None else prepare(validation)
    if held is not None and held.channels != exemplars.channels:
        raise InputError("the validation image has other channels than the exemplar; convert it.")
    exemplars.require(_FEWEST_PIXELS)
    options = with_chains(options, devices)
    nesting = Nesting(key, exemplars, held, options, start, parallel.as_devices(devices))
    now = checkpoints.run(
        lambda now: nest(nesting, now),
        nesting.first,
        nesting.describe,
        inputs=(jax.random.key_data(key), exemplars.images, exemplars.valid, options, held, start),
        resume=resume,
        callback=callback,
        functions=functions_of(options.learning) + [None] * any(map(callable, options.selectors)),
    )
    history = dict(zip(("cliques", "validation", "best_validation"), now.log.T, strict=True))
    model = nesting.field(now.best.cliques, now.best.potentials, nesting.whole)
    return jax.device_put(model), history | {"interaction": nesting.interaction()}


def nest(nesting: "Nesting", now: Checkpoint) -> Iterator[Checkpoint]:
    """The loop of Versteegen, Gimel'farb and Riddle (2014): select, validate, learn, and repeat.

    A selector picks the cliques whose histograms on the present model's samples are furthest from
    the exemplar's. The model is then judged, on its own cliques and those, by

        sum over cliques of JS(histogram of the samples, histogram of the validation image),

    where `JS` is the Jensen-Shannon divergence. The picks are added, and their potentials learnt.
    When a selector ends, the best model returns and the next selector begins. A last stage, which
    is our own, then learns all the potentials so that the model keeps to its texture.
    """
    options, base = nesting.options, nesting.base
    while now.selector < len(options.selectors):
        present, chosen = now.present, base.cliques + now.present.cliques
        samples, best = (CliqueStatistics([*x.samples], base.levels) for x in (present, now.best))
        limits = options.reach, nesting.extent, options.discount
        search = Search(nesting.training, samples, chosen, *limits)
        picks = select(options.selectors[now.selector], search)
        held = {each: nesting.validation.histogram(each) for each in (*chosen, *picks)}
        scores = [sum(divergence(x.histogram(c), held[c]) for c in held) for x in (samples, best)]
        is_best = options.patience is None or scores[0] <= scores[1]
        now = dataclasses.replace(
            now,
            best=present if is_best else now.best,
            log=np.vstack([now.log, np.array([len(chosen), *scores], np.float32)]),
            strikes=0 if is_best else now.strikes + 1,
        )
        if picks and now.rounds != options.rounds and now.strikes != options.patience:
            grown = nesting.learn(present, picks, len(now.log))
            now = dataclasses.replace(now, present=grown, rounds=now.rounds + 1)
        else:
            ended: dict = {"selector": now.selector + 1, "rounds": 0, "strikes": 0}
            now = dataclasses.replace(now, present=now.best, **ended)
        yield now
    if now.selector == len(options.selectors) and options.final_steps != 0:
        last = nesting.finish(now.best)
        yield dataclasses.replace(now, present=last, best=last, selector=now.selector + 1)


class Nesting:
    """What stays the same through a fit. A round depends only on this and on a checkpoint."""

    def __init__(
        self,
        key: PRNGKeyArray,
        exemplars: Exemplars,
        held: Exemplars | None,
        options: Options,
        start: Model | None,
        devices: parallel.DeviceTuple,
    ) -> None:
        if options.clahe:
            exemplars, held = _equalised(exemplars), held and _equalised(held)
        self.devices, palette = devices, palette_of(exemplars, options, start)
        self.key, self.options, self.whole = key, options, gather(exemplars, palette)
        parts = split(exemplars) if held is None else (exemplars, held)
        self.training, self.validation = (gather(each, palette) for each in parts)
        sides = np.max([piece.shape for piece in self.training.pieces], axis=0)
        sides = np.minimum(sides, options.chain_shape or sides).clip(max=2 * options.reach).tolist()
        self.extent = sides[0] // 2, sides[1] // 2
        planes, masks = self.whole.pieces, [piece >= 0 for piece in self.whole.pieces]
        changes: dict = {
            "palette": palette,
            "shares": self.whole.histogram(Clique((ORIGIN,))),
            "correlation": spectra.autocorrelation(planes, masks, reach_of(sides)),
            "shape": exemplars.images[0].shape[:2],
            "dtype": exemplars.dtype,
            "metadata": exemplars.metadata,
        }
        base = blank_field(len(palette)) if start is None else start
        self.base = dataclasses.replace(jax.device_get(base), **changes)

    def first(self) -> Checkpoint:
        """The base model: the marginal and the nearest neighbours."""
        steps = [x for x, room in zip([(1, 0), (0, 1)], self.extent, strict=True) if room]
        cliques = [Clique((ORIGIN,)), *(Clique((ORIGIN, each)) for each in steps)]
        nothing = Layer(np.asarray(self.base.potentials), np.zeros(0), ())
        layer = self.learn(nothing, [x for x in cliques if x not in self.base.cliques], 0)
        return Checkpoint(layer, layer, np.zeros((0, 3), np.float32), 0, 0, 0)

    def describe(self, now: Checkpoint) -> tuple[int, int, str]:
        """The rounds taken, the rounds planned, and a message."""
        selectors, rounds = self.options.selectors, self.options.rounds + 1
        total = len(selectors) * rounds + (self.options.final_steps != 0)
        if now.selector > len(selectors):
            return total, total, f"all {len(now.present.cliques)} cliques"
        latest = selectors[now.selector - (now.rounds == 0)]
        message = f"{getattr(latest, '__name__', latest)}: {len(now.present.cliques)} cliques"
        return now.selector * rounds + now.rounds, total, message

    def field(
        self, cliques: Sequence[Clique], potentials: np.ndarray, seen: CliqueStatistics
    ) -> Model:
        """The start with `cliques` and their histograms. Missing potentials are 0."""
        model: Any = with_cliques(self.base, cliques)
        # Its two tables are new NumPy arrays, and so can be filled in.
        model.potentials[: len(potentials), : potentials.shape[1]] = potentials
        for row, clique in enumerate(cliques, len(self.base.names)):
            model.observed[row, : clique.codes(model.levels)] = seen.histogram(clique)
        return model

    def interaction(self) -> np.ndarray:
        """How far each pair of the exemplar's pixels is from independent."""
        levels = np.asarray(self.base.shares)
        found = divergence(self.training.pairs(self.extent), np.outer(levels, levels).ravel())
        found[self.extent] = 0
        return found.astype(np.float32)

    def learn(self, layer: Layer, picks: Sequence[Clique], number: int) -> Layer:
        """The layer with the picks added, and their potentials learnt."""
        cliques = (*layer.cliques, *picks)
        model = self.field(cliques, layer.potentials, self.training)
        frozen = 0 if self.options.refit else len(layer.potentials)
        key = jax.random.fold_in(self.key, number)
        return Layer(*annealing.learn(key, model, frozen, self.options, self.devices), cliques)

    def finish(self, layer: Layer) -> Layer:
        """The layer with all its potentials learnt from the whole exemplar."""
        model = self.field(layer.cliques, layer.potentials, self.whole)
        key = jax.random.fold_in(self.key, 2**31 - 1)
        potentials = annealing.finish(key, model, self.options, self.devices)
        return dataclasses.replace(layer, potentials=potentials)


def _equalised(exemplars: Exemplars) -> Exemplars:
    images = tuple(map(lighting.equalise, exemplars.images, exemplars.valid))
    return dataclasses.replace(exemplars, images=images)
