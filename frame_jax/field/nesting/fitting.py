"""Nesting: add the cliques that the model's samples get most wrong, while validation improves."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from frame_jax._base import parallel
from frame_jax._base.checkpoints import Resumable, check_resume, fingerprint
from frame_jax._base.errors import InputError, check_kind
from frame_jax._base.progress import Callback, History, Progress
from frame_jax._base.pytrees import pytree, static
from frame_jax._signal import lighting, spectra
from frame_jax._signal.colour import fit_palette
from frame_jax._signal.exemplars import Exemplars, OneOrMany, prepare
from frame_jax.field.classical import blank_field, with_cliques
from frame_jax.field.features.cliques import Clique
from frame_jax.field.model import Model
from frame_jax.field.nesting import annealing as layers
from frame_jax.field.nesting.options import Options
from frame_jax.field.nesting.selectors import ORIGIN, SELECTORS, Search
from frame_jax.field.nesting.statistics import Evidence, divergence, gather, split
from frame_jax.field.pursuit.fitting import check_start, with_chains

_FEWEST_PIXELS, _PALETTE_PIXELS = 64, 2**17
_CORRELATION_REACH = 32


@pytree
class Layer:
    """One of the nested models: the cliques that it adds to the start, and what it learnt."""

    potentials: np.ndarray
    samples: np.ndarray
    cliques: tuple[Clique, ...] = static()


@pytree
class Checkpoint(Resumable):
    """A nested fit between two additions.

    Attributes:
        present: The latest model.
        best: The one whose samples have been nearest to the validation image.
        log: For each model judged, its number of cliques, its validation divergence and the best's.
        selector: The place of the present selector.
        rounds: The additions that it has made.
        strikes: How many models in a row have been worse than the best.
        fingerprint: A digest of the fit's key, exemplars and options.
    """

    present: Layer
    best: Layer
    log: np.ndarray
    selector: int = static()
    rounds: int = static()
    strikes: int = static()
    fingerprint: str = static()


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
        image: One exemplar or a list, with any number of channels.
        options: See `Options`.
        valid: For each exemplar, True where it may be learnt from.
        callback: Called after each addition. Its `Progress.state` is a `Checkpoint`.
        validation: Other pictures of the texture, which decide when to stop. By default, half of
            each exemplar is held back for that; the model's histograms are of the whole.
        start: A field to add cliques to, such as a FRAME model. Its palette is kept.
        resume: A checkpoint of a fit with the same other arguments, which then gives the same
            model as an unbroken one.
        devices: Share the chains among these; by default there is one chain on each.

    Returns:
        The model, and a history of NumPy arrays. For each model that was judged, `cliques` is its
        size, `validation` its samples' summed Jensen-Shannon divergence from the validation image,
        and `best_validation` that of the best before it. `interaction` is the divergence of each
        pair of the exemplar's pixels from independence, with offset 0 at the centre.

    Raises:
        InputError: If an exemplar is malformed or too small, or `resume` is of another fit.
    """
    options, exemplars = options or Options(), prepare(image, valid)
    check_kind("options", options, Options, "nested")
    held = None if validation is None else prepare(validation)
    if held is not None and held.channels != exemplars.channels:
        raise InputError("the validation image has other channels than the exemplar; convert it.")
    exemplars.require(_FEWEST_PIXELS)
    check_start(exemplars, start)
    options = with_chains(options, devices)
    digest = fingerprint(key, exemplars, options, held, start)
    check_resume(resume, Checkpoint, digest)
    nest = _Nest(key, exemplars, held, options, start, parallel.as_devices(devices))
    now, total = resume or nest.first(digest), len(options.selectors) * (options.rounds + 1)
    while now.selector < len(options.selectors):
        name, now = options.selectors[now.selector], nest.following(now)
        if callback is not None:
            done = now.selector * (options.rounds + 1) + now.rounds
            callback(Progress(done, total, f"{name}: {len(now.present.cliques)} cliques", now))
    history = dict(zip(("cliques", "validation", "best_validation"), now.log.T, strict=True))
    model = nest.field(now.best.cliques, now.best.potentials, nest.whole)
    return jax.device_put(model), history | {"interaction": nest.interaction()}


class _Nest:
    """The moves from one checkpoint to the next. Each depends on nothing but the checkpoint."""

    def __init__(
        self,
        key: PRNGKeyArray,
        exemplars: Exemplars,
        held: Exemplars | None,
        options: Options,
        start: Model | None,
        team: parallel.DeviceTuple,
    ) -> None:
        self.team = team
        if options.clahe:
            exemplars, held = _equalised(exemplars), held and _equalised(held)
        if start is None:
            palette = fit_palette(exemplars.pixels(_PALETTE_PIXELS), options.levels)
        else:
            palette = np.asarray(start.palette)
        self.key, self.options, self.whole = key, options, gather(exemplars, palette)
        parts = split(exemplars) if held is None else (exemplars, held)
        self.training, self.validation = (gather(each, palette) for each in parts)
        sides = np.max([piece.shape for piece in self.training.pieces], axis=0)
        sides = np.minimum(sides, options.chain_shape or sides)
        down, across = np.minimum(sides // 2, options.reach).tolist()
        self.extent = down, across
        planes, masks = self.whole.pieces, [piece >= 0 for piece in self.whole.pieces]
        reach = min(down, _CORRELATION_REACH), min(across, _CORRELATION_REACH)
        changes: dict = {
            "palette": palette,
            "shares": self.whole.histogram(Clique((ORIGIN,))),
            "correlation": spectra.autocorrelation(planes, masks, reach),
            "shape": exemplars.images[0].shape[:2],
            "dtype": exemplars.dtype,
        }
        base = blank_field(len(palette)) if start is None else start
        self.base = dataclasses.replace(jax.device_get(base), **changes)

    def first(self, digest: str) -> Checkpoint:
        """The base model: the marginal and the nearest neighbours."""
        steps = [x for x, room in zip([(1, 0), (0, 1)], self.extent, strict=True) if room]
        cliques = [Clique((ORIGIN,)), *(Clique((ORIGIN, each)) for each in steps)]
        nothing = Layer(np.asarray(self.base.potentials), np.zeros(0), ())
        layer = self._learn(nothing, [x for x in cliques if x not in self.base.cliques], 0)
        return Checkpoint(layer, layer, np.zeros((0, 3), np.float32), 0, 0, 0, digest)

    def following(self, now: Checkpoint) -> Checkpoint:
        """Judges the present model, then adds to it, or reverts and takes the next selector."""
        options, present, levels = self.options, now.present, self.base.levels
        samples, chosen = Evidence([*present.samples], levels), self.base.cliques + present.cliques
        search = Search(self.training, samples, chosen, options.reach, self.extent)
        picks = SELECTORS[options.selectors[now.selector]](search)
        scores = [
            sum(divergence(x.histogram(c), self.validation.histogram(c)) for c in (*chosen, *picks))
            for x in (samples, Evidence([*now.best.samples], levels))
        ]
        is_best = options.patience is None or scores[0] <= scores[1]
        now = dataclasses.replace(
            now,
            best=present if is_best else now.best,
            log=np.vstack([now.log, np.array([len(chosen), *scores], np.float32)]),
            strikes=0 if is_best else now.strikes + 1,
        )
        if not picks or now.rounds == options.rounds or now.strikes == options.patience:
            return dataclasses.replace(
                now, present=now.best, selector=now.selector + 1, rounds=0, strikes=0
            )
        grown = self._learn(present, picks, len(now.log))
        return dataclasses.replace(now, present=grown, rounds=now.rounds + 1)

    def field(self, cliques: Sequence[Clique], potentials: np.ndarray, seen: Evidence) -> Model:
        """The start with `cliques` and their histograms. Missing potentials are 0."""
        rows = [*np.asarray(self.base.observed), *map(seen.histogram, cliques)]
        tables = np.zeros((2, len(rows), max(map(len, rows))), np.float32)
        tables[0, : len(potentials), : potentials.shape[1]] = potentials
        for row, values in zip(tables[1], rows, strict=True):
            row[: len(values)] = values
        model = with_cliques(self.base, cliques)
        return dataclasses.replace(model, potentials=tables[0], observed=tables[1])

    def interaction(self) -> np.ndarray:
        """How far each pair of the exemplar's pixels is from independent."""
        shares = np.asarray(self.base.shares)
        found = divergence(self.training.pairs(self.extent), np.outer(shares, shares).ravel())
        found[self.extent] = 0
        return found.astype(np.float32)

    def _learn(self, layer: Layer, picks: Sequence[Clique], number: int) -> Layer:
        cliques = (*layer.cliques, *picks)
        model = self.field(cliques, layer.potentials, self.training)
        frozen = 0 if self.options.refit else len(layer.potentials)
        key = jax.random.fold_in(self.key, number)
        return Layer(*layers.learn(key, model, frozen, self.options, self.team), cliques)


def _equalised(exemplars: Exemplars) -> Exemplars:
    images = tuple(map(lighting.equalise, exemplars.images, exemplars.valid))
    return dataclasses.replace(exemplars, images=images)
