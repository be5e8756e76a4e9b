"""FRAME: pursue filters one at a time, and learn their potentials after each."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from frame_jax._base import parallel
from frame_jax._base.backend import compiled
from frame_jax._base.checkpoints import check_resume, fingerprint
from frame_jax._base.errors import InputError, check_kind
from frame_jax._base.progress import Callback, History, Progress
from frame_jax._signal.exemplars import Exemplars, OneOrMany, prepare
from frame_jax.field.features.responses import Features
from frame_jax.field.learning import stepping as learning
from frame_jax.field.model import Model
from frame_jax.field.padding import widen
from frame_jax.field.pursuit import selection as pursuit
from frame_jax.field.pursuit.candidates import Survey, observe
from frame_jax.field.pursuit.checkpoint import Checkpoint
from frame_jax.field.pursuit.options import Options
from frame_jax.field.sampling import noise_levels

# A stage of no more pixel updates than this takes longer to compile than to run with spare taps.
_SHORT_STAGE = 30 * 128**2
# The taps and the kernel rows that pursuit makes room for at a time.
_ROOM = 1280, 104


def fit(
    key: PRNGKeyArray,
    image: OneOrMany,
    *,
    options: Options | None = None,
    valid: OneOrMany | None = None,
    callback: Callback | None = None,
    start: Model | None = None,
    resume: Checkpoint | None = None,
    devices: parallel.Devices | None = None,
) -> tuple[Model, History]:
    """Learns a FRAME model (Zhu, Wu and Mumford, 1998) of a texture.

    Args:
        key: Source of the chains' draws.
        image: One exemplar or a list, with any number of channels.
        options: See `Options`.
        valid: For each exemplar, True where it may be learnt from.
        callback: Called after each learning step. Its `Progress.state` is a `Checkpoint`.
        start: An earlier field. Its palette, bins and filters are kept, its potentials are where
            learning starts, and pursuit goes on until there are `options.filters` in all.
        resume: A checkpoint of a fit with the same other arguments, which then gives the same
            model as an unbroken one.
        devices: Share the chains among these; by default there is one chain on each.

    Returns:
        The model, and a history of NumPy arrays: `distance`, for each step and filter, is half
        the L1 distance to the observed histogram, or NaN before the filter was picked;
        `pick_distance` is that at the pick; `histograms` are the chains' at the last step.

    Raises:
        InputError: If an exemplar is malformed or too small, or `resume` is of another fit.
    """
    options, exemplars = options or Options(), prepare(image, valid)
    check_arguments(exemplars, options, start)
    options = with_chains(options, devices)
    digest = fingerprint(key, exemplars, options, start)
    check_resume(resume, Checkpoint, digest)
    survey = observe(exemplars, options, start)
    stages = _Stages(key, survey, options, callback, parallel.as_devices(devices))
    now = resume or stages.first(start, digest)
    while not (now.is_final and now.stage_over):
        now = stages.learn(stages.following(now) if now.stage_over else now)
    history = {
        "distance": now.log,
        "pick_distance": now.pick_distances,
        "histograms": now.histograms,
    }
    return survey.select(now.chosen, now.mean), history


@dataclasses.dataclass(frozen=True)
class _Stages:
    """The moves from one checkpoint to the next. Each depends on nothing but the checkpoint."""

    key: PRNGKeyArray
    survey: Survey
    options: Options
    callback: Callback | None
    team: parallel.DeviceTuple

    def first(self, earlier: Model | None, digest: str) -> Checkpoint:
        """The fit before any step, with the filters that it was given."""
        model, options = self.survey.model, self.options
        inherited = 0 if earlier is None else len(earlier.names)
        given = inherited if options.pursue else len(self.survey.bank)
        potentials = np.zeros((given, model.potentials.shape[1]), np.float32)
        if earlier is not None:
            potentials[:inherited] = earlier.potentials
        now = Checkpoint(
            learner=(self._noise(0, is_white=not given),),
            potentials=potentials,
            mean=potentials,
            log=np.zeros((0, given), np.float32),
            histograms=potentials,
            pick_distances=np.full(given, np.nan, np.float32),
            chosen=tuple(range(given)),
            stage_steps=0,
            stage_over=not given,
            is_final=not options.pursue,
            fingerprint=digest,
        )
        return self._with_new_learner(now) if given else now

    def following(self, now: Checkpoint) -> Checkpoint:
        """Takes one more filter, or else begins the final stage."""
        picked = pursuit.pick(self.survey, now.learner[0], now.chosen, self.options)
        # Each stage starts where a sample does. A chain kept from a poorer model can freeze with
        # its faults in it, and the potentials then grow without end to melt them.
        chains = self._noise(len(now.chosen) + 1, is_white=False)
        now = dataclasses.replace(now, learner=(chains,), stage_steps=0, stage_over=False)
        if picked is None:
            return self._with_new_learner(dataclasses.replace(now, is_final=True))
        grown = dataclasses.replace(
            now,
            chosen=(*now.chosen, picked[0]),
            potentials=np.pad(now.potentials, [(0, 1), (0, 0)]),
            log=np.pad(now.log, [(0, 0), (0, 1)], constant_values=np.nan),
            pick_distances=np.append(now.pick_distances, np.float32(picked[1])),
        )
        return self._with_new_learner(grown)

    def learn(self, now: Checkpoint) -> Checkpoint:
        """Takes the rest of a stage's steps."""
        options = self.options
        model, count = self._field(now), len(now.chosen)
        blank = jax.eval_shape(lambda: learning.start(model, now.learner[0], options.learning))
        leaves = [*jax.tree.leaves(model), *jax.device_put(now.learner)]
        state = jax.tree.unflatten(jax.tree.structure(blank), leaves)
        final_steps = options.final_steps or _affordable_steps(model.features)
        steps = final_steps if now.is_final else options.steps
        while not now.stage_over:
            state, info = _step(self.key, len(now.log), state, options.learning, self.team)
            if self.team:
                # A state that lies on the devices, unlike the first, would compile the step again.
                state = jax.device_get(state)
            potentials, taken = np.asarray(state.model.potentials)[:count], now.stage_steps + 1
            if not np.isfinite(potentials).all():
                raise InputError("the potentials overflowed; use a smaller learning rate.")
            # The last potentials only fit the last chain. Their mean fits the distribution.
            averaged = taken - steps // 2 if now.is_final else 0
            now = dataclasses.replace(
                now,
                learner=_arrays(state),
                potentials=potentials,
                mean=potentials if averaged <= 1 else now.mean + (potentials - now.mean) / averaged,
                log=np.vstack([now.log, np.asarray(info.distances)[:count]]),
                histograms=np.asarray(info.histograms)[:count],
                stage_steps=taken,
                stage_over=taken == steps or bool(info.done),
            )
            self._report(now, final_steps)
        return now

    def _with_new_learner(self, now: Checkpoint) -> Checkpoint:
        state = learning.start(self._field(now), now.learner[0], self.options.learning)
        return dataclasses.replace(now, learner=_arrays(state))

    def _field(self, now: Checkpoint) -> Model:
        """The stage's field. In pursuit it has room for later picks, to save compiling."""
        model, bank = self.survey.select(now.chosen, now.potentials), self.survey.model.features
        if now.is_final:
            return model
        count = max(self._most_filters, len(now.chosen))
        _, parts, *canvas = model.features.taps.shape
        capacity = np.array(model.features.capacity)
        if self.options.steps * self.options.learning.sweeps * now.learner[0].size <= _SHORT_STAGE:
            canvas = list(bank.taps.shape[2:])
            room = np.multiply(_ROOM, np.ceil(capacity / _ROOM).max())
            capacity = np.minimum(room, bank.capacity)
        return widen(model, (count, parts, *canvas), capacity.tolist())

    @property
    def _most_filters(self) -> int:
        return min(self.options.filters or pursuit.MOST_FILTERS, len(self.survey.bank))

    def _noise(self, use: int, *, is_white: bool) -> np.ndarray:
        """Chains of the noise that a sample starts from, or of the model with no filters."""
        model, options = self.survey.model, self.options
        is_signal = model.shape[0] == 1 and model.features.taps.shape[2] == 1
        shape = options.chain_shape or ((1, 4096) if is_signal else (128, 128))
        shares, correlation = np.asarray(model.shares), np.asarray(model.correlation)
        if is_white:
            shares, white = np.full_like(shares, 1 / len(shares)), np.zeros_like(correlation)
            white[len(white) // 2, white.shape[1] // 2] = 1
            correlation = white
        keys = jax.random.split(jax.random.fold_in(self.key, 2**31 - 1 - use), options.chains or 1)
        return np.stack([noise_levels(key, shares, correlation, shape) for key in keys])

    def _report(self, now: Checkpoint, final_steps: int) -> None:
        if self.callback is None:
            return
        options, done = self.options, len(now.log)
        if now.is_final:
            stage, left = "all filters", final_steps
        else:
            stage = f"filter {len(now.chosen)}, {self.survey.bank[now.chosen[-1]].name}"
            left = (max(self._most_filters - len(now.chosen), 0) + 1) * options.steps + final_steps
        message = f"{stage}: distance {now.log[-1].mean():.3f}"
        self.callback(Progress(done, done + left - now.stage_steps, message, now))


@compiled("options", "team")
def _step(
    key: PRNGKeyArray,
    count: int,
    state: learning.State,
    options: learning.Options,
    team: parallel.DeviceTuple,
) -> tuple[learning.State, learning.Info]:
    return learning.step(
        jax.random.fold_in(key, count), state, options=options, devices=team or None
    )


def _affordable_steps(features: Features) -> int:
    # Walking the image costs about as much as 300 more taps.
    cost = features.taps.shape[1] * features.capacity[0] + 300
    return int(np.clip(320_000 // cost, 140, 400))


def _arrays(state: learning.State) -> tuple[np.ndarray, ...]:
    """The state's leaves after the model's. The chains come first."""
    return tuple(map(np.asarray, jax.tree.leaves(state)[len(jax.tree.leaves(state.model)) :]))


def with_chains(options: Any, devices: parallel.Devices | None) -> Any:
    """A fit's options, with a chain for each device unless they say otherwise."""
    count = len(parallel.as_devices(devices))
    return dataclasses.replace(options, chains=options.chains or count) if count else options


def check_arguments(exemplars: Exemplars, options: Options, start: object) -> None:
    """Raises `InputError` unless the options and the earlier model suit a field's fit."""
    check_kind("options", options, Options, "frame")
    check_start(exemplars, start)
    if isinstance(start, Model) and start.cliques:
        raise InputError("start has cliques; go on from it with `nested.fit`.")


def check_start(exemplars: Exemplars, start: object) -> None:
    """Raises `InputError` unless `start` is None or a field that suits the exemplars."""
    if start is not None and not (
        isinstance(start, Model) and start.channels == exemplars.channels
    ):
        raise InputError(
            f"start must be a field with the exemplar's {exemplars.channels} channel(s)."
        )
