"""The stages of a FRAME fit: where one stands, and how each begins."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from frame_jax._base import checkpoints, compiled, parallel, pytree, static
from frame_jax.field.conversion import best_sampler, is_surrogate
from frame_jax.field.learning import holding, stepping
from frame_jax.field.learning.options import Options as LearningOptions
from frame_jax.field.learning.stepping import NEVER, SETTLED
from frame_jax.field.model import Model
from frame_jax.field.padding import unlabelled, widen
from frame_jax.field.pursuit import whitening
from frame_jax.field.pursuit.candidates import Candidates
from frame_jax.field.pursuit.options import Options
from frame_jax.field.pursuit.selection import MOST_FILTERS
from frame_jax.field.sampling import noise_levels
from frame_jax.maxent import loop

# A stage of no more pixel updates than this takes longer to compile than to run with spare taps.
_SHORT_STAGE = 30 * 128**2
# The taps and the kernel rows that pursuit makes room for at a time.
_ROOM = 1280, 104
# The final stage lets this many converged steps pass, and then averages until it has had half its
# most. The potentials go on drifting for about that long after the histograms have stopped.
_UNAVERAGED = 40
_MOST_STEPS = 15
# The probes' weight and life. The local mean lets a small weight raise a blank phase.
_PROBES = 0.1, 20


@pytree
class Limits:
    """When a stage ends, and which of its potentials are averaged.

    Attributes:
        steps: The most steps.
        converged_steps: It ends sooner, after this many with the histograms within their noise.
        average_after: The steps, and the converged steps, after which the mean begins.
        is_final: Whether the tail ridge and the probes count. Pursuit would pick filters for the
            error that they leave. They are still in its program, which then serves both stages.
    """

    steps: int
    converged_steps: int
    average_after: tuple[int, int]
    is_final: bool = True

    def is_over(self, run: loop.Run) -> Array:
        """Whether the stage has ended."""
        has_converged = run.notes.converged_steps >= self.converged_steps
        return run.notes.last.done | (run.count >= self.steps) | has_converged

    def weight(self, run: loop.Run) -> Array:
        """The weight of the latest potentials in the mean."""
        steps, converged = self.average_after
        averaged = jnp.maximum(run.count - steps, run.notes.converged_steps - converged)
        return 1 / jnp.maximum(averaged, 1)


@pytree
class Checkpoint(checkpoints.Checkpoint):
    """A fit between two learning steps. `fj.save` and `fj.load` take it as they do a model.

    Attributes:
        learner: The arrays of the learner's state. The first holds the chains' level numbers, and
            the others are opaque.
        potentials: The present potentials.
        mean: The mean of the potentials over the steps that have been averaged so far.
        log: For each step so far, half the L1 distance between each chosen filter's synthesised and
            observed histograms. It is NaN before the filter was picked.
        histograms: The chains' histograms at the last step.
        pick_distances: Each chosen filter's distance when it was picked; NaN if it was given.
        chosen: The indices of the chosen filters among the candidates.
        stage_steps: Steps taken since the last pick, or since the final stage began.
        stage_over: Whether the learning steps of the present stage have ended.
        is_final: Whether filter pursuit has ended, so that this is the final stage.
        calm: The number of steps of this stage whose histograms were within their sampling noise.
            Every step after the third such step counts.
        probes: The arrays of the final stage's probes, if it has any.
    """

    learner: tuple[np.ndarray, ...]
    potentials: np.ndarray
    mean: np.ndarray
    log: np.ndarray
    histograms: np.ndarray
    pick_distances: np.ndarray
    chosen: tuple[int, ...] = static()
    stage_steps: int = static()
    stage_over: bool = static()
    is_final: bool = static()
    calm: int = static(default=0)
    probes: tuple[np.ndarray, ...] = ()


@dataclasses.dataclass
class Stages:
    """The arguments of a fit. A stage depends only on these and on a checkpoint."""

    key: PRNGKeyArray
    candidates: Candidates
    options: Options
    devices: parallel.DeviceTuple
    stride: int
    # For progress reports: the steps that the final stage would have with the latest filters.
    final_steps: int = 0

    def learning(self, now: Checkpoint) -> LearningOptions:
        """The options of a step, with the sampler that suits the bank or, at last, the picks."""
        own, model = self.options.learning, self.candidates.model
        shape = chain_shape(model, self.options)
        if now.is_final:
            model = self.candidates.select(now.chosen, now.potentials)
        kind = best_sampler(model, shape, own.temperature, own.sampler)
        return dataclasses.replace(own, sampler=kind)

    def first(self, earlier: Model | None) -> Checkpoint:
        """The fit before any step, with the filters that it was given."""
        inherited = 0 if earlier is None else len(earlier.names)
        given = inherited if self.options.pursue else len(self.candidates.bank)
        potentials = np.zeros((given, self.candidates.model.potentials.shape[1]), np.float32)
        if earlier is not None:
            potentials[:inherited] = earlier.potentials
        return Checkpoint(
            learner=(self._noise(0, is_white=not (given and self.options.restart_chains)),),
            potentials=potentials,
            mean=potentials,
            log=np.zeros((0, given), np.float32),
            histograms=potentials,
            pick_distances=np.full(given, np.nan, np.float32),
            chosen=tuple(range(given)),
            stage_steps=0,
            stage_over=not given,
            is_final=not self.options.pursue,
        )

    def following(self, now: Checkpoint, picked: tuple[int, float] | None) -> Checkpoint:
        """Begins a stage with one more filter, or else the final stage."""
        chains = now.learner[0]
        if self.options.restart_chains:
            chains = self._noise(len(now.chosen) + 1, is_white=False)
        now = dataclasses.replace(now, learner=(chains,), stage_steps=0, stage_over=False, calm=0)
        if picked is None:
            return dataclasses.replace(now, is_final=True)
        return dataclasses.replace(
            now,
            chosen=(*now.chosen, picked[0]),
            potentials=np.vstack([now.potentials, self._first_guess(picked[0])]),
            log=np.pad(now.log, [(0, 0), (0, 1)], constant_values=np.nan),
            pick_distances=np.append(now.pick_distances, np.float32(picked[1])),
        )

    def run(self, now: Checkpoint) -> tuple[PRNGKeyArray, loop.Run, Limits]:
        """The key of the stage that a checkpoint holds, its loop on the host, and its limits."""
        options, learning = self.options, self.learning(now)
        picked = self.candidates.select(now.chosen, now.potentials)
        model = unlabelled(self._with_room(picked, now, learning))
        first = len(now.log) - now.stage_steps
        has_probes = options.hold and (now.is_final or is_surrogate(learning.sampler))
        key, run = begin(self.key, first, model, now.learner[0], learning, has_probes)
        if now.stage_steps:
            chains, memory, count, *errors = checkpoints.from_arrays(_kept(run), now.learner)
            mean = np.zeros(model.potentials.shape, np.float32)
            mean[: len(now.mean)] = now.mean
            state = dataclasses.replace(run.state, chains=chains, optimiser=memory)
            notes = stepping.Notes(*errors, np.int32(now.calm), run.notes.last, run.notes.log)  # type: ignore[call-arg, arg-type]
            probes = checkpoints.from_arrays(run.probes, now.probes) if now.probes else run.probes
            run = loop.Run(state, count, (mean,), notes, probes)  # type: ignore[arg-type]
        final = final_limits(picked, options)
        self.final_steps = min(final.steps, final.converged_steps + SETTLED)
        enough = NEVER if options.steps else SETTLED
        pursuing = Limits(options.steps or _MOST_STEPS, enough, (NEVER, NEVER), is_final=False)
        return key, jax.device_get(run), final if now.is_final else pursuing

    def after(self, now: Checkpoint, run: loop.Run, limits: Limits) -> Checkpoint:
        """The checkpoint after further steps of its stage."""
        count, notes = len(now.chosen), run.notes
        rows = np.arange(now.stage_steps, int(run.count)) % stepping.LOG_ROWS
        return dataclasses.replace(
            now,
            learner=checkpoints.to_arrays(_kept(run)),
            potentials=run.state.model.potentials[0][:count],  # type: ignore[arg-type]
            mean=run.mean[0][:count],  # type: ignore[arg-type]
            log=np.vstack([now.log, notes.log[rows, :count]]),
            histograms=notes.last.histograms[:count],
            stage_steps=int(run.count),
            stage_over=bool(limits.is_over(run)),
            calm=int(notes.converged_steps),
            probes=checkpoints.to_arrays(run.probes) if now.is_final else (),
        )

    def describe(self, now: Checkpoint) -> tuple[int, int, str]:
        """The steps taken, the steps planned, and a message."""
        stage, left, done = "all filters", self.final_steps - now.stage_steps, len(now.log)
        left = 0 if now.is_final and now.stage_over else max(left, 1)
        if not now.is_final:
            stage = f"filter {len(now.chosen)}, {self.candidates.bank[now.chosen[-1]].name}"
            steps = self.options.steps or SETTLED + 2
            left = self.final_steps + max(self._most_filters - len(now.chosen), 0) * steps
            left += max(steps - now.stage_steps, 0)
        return done, done + left, f"{stage}: distance {now.log[-1].mean():.3f}"

    def _first_guess(self, place: int) -> np.ndarray:
        """A new filter's first potentials: 0, or the closed form for the whitening filter."""
        observed = np.asarray(self.candidates.model.observed)[place]
        is_whitening = self.candidates.bank[place].name == whitening.NAME
        return whitening.potentials(observed) if is_whitening else 0 * observed

    def _with_room(self, model: Model, now: Checkpoint, learning: LearningOptions) -> Model:
        """The stage's field with room for later picks, where that saves compiling."""
        count, bank = max(self._most_filters, len(now.chosen)), self.candidates.model.features
        _, parts, *canvas = model.features.taps.shape
        if is_surrogate(learning.sampler):
            # Its work hardly grows with the room. A stage that has begun keeps that of its arrays.
            count = count if self.options.pursue else len(now.chosen)
            shape = len(now.learner[-1]) if now.stage_steps else count, parts, *bank.taps.shape[2:]
            return widen(model, shape)
        if now.is_final:
            return model
        capacity = np.array(model.features.capacity)
        sweeps = (self.options.steps or _MOST_STEPS) * self.options.learning.sweeps
        if sweeps * now.learner[0].size <= _SHORT_STAGE:
            canvas = list(bank.taps.shape[2:])
            room = np.multiply(_ROOM, np.ceil(capacity / _ROOM).max())
            capacity = np.minimum(room, bank.capacity)
        return widen(model, (count, parts, *canvas), capacity.tolist())

    @property
    def _most_filters(self) -> int:
        return min(self.options.filters or MOST_FILTERS, len(self.candidates.bank))

    def _noise(self, use: int, *, is_white: bool) -> np.ndarray:
        model = self.candidates.model
        return np.asarray(noise(self.key, use, model, self.options, is_white=is_white))


@compiled("learning", "holds", small_kernels=True)
def begin(
    key: PRNGKeyArray, first: int, model: Model, chains: Any, learning: LearningOptions, holds: bool
) -> tuple[PRNGKeyArray, loop.Run]:
    """The key and the loop of a stage that follows the `first` steps of a fit."""
    probe_key, key = jax.random.split(jax.random.fold_in(key, first))
    run = stepping.begin(model, chains, learning)
    return key, holding.with_probes(probe_key, run, *_PROBES) if holds else run


def final_limits(model: Model, options: Options) -> Limits:
    """A count that the caller gave is kept to. The default ends once the noise is averaged."""
    given = given_steps(options)
    # Further chains average the noise too, but the potentials still need their time to drift.
    most = given or int(_affordable_steps(model) / min(options.chains or 1, 4) ** 0.5)
    after = most // 2, NEVER if given else _UNAVERAGED
    enough = NEVER if given else most // 2 + _UNAVERAGED
    return Limits(most, enough, after if options.average else (NEVER, NEVER))


def given_steps(options: Options) -> int | None:
    """The number of final steps that the caller asked for."""
    return options.final_steps or (None if options.pursue else options.steps)


def chain_shape(model: Model, options: Options) -> tuple[int, int]:
    """The `(height, width)` of the chains of a fit whose candidates are the model's filters."""
    is_signal = model.shape[0] == 1 and model.features.taps.shape[2] == 1
    return options.chain_shape or ((1, 4096) if is_signal else (128, 128))


def noise(key: PRNGKeyArray, use: int, model: Model, options: Options, *, is_white: bool) -> Array:
    """Chains of the noise that a sample starts from, or of the model with no filters."""
    shares, correlation = model.shares, model.correlation
    if is_white:
        white = np.zeros(correlation.shape, np.float32)
        white[len(white) // 2, white.shape[1] // 2] = 1
        shares, correlation = np.full(model.levels, 1 / model.levels, np.float32), white  # type: ignore[assignment]
    keys = jax.random.split(jax.random.fold_in(key, 2**31 - 1 - use), options.chains or 1)
    shape = chain_shape(model, options)
    return jnp.stack([noise_levels(each, shares, correlation, shape) for each in keys])


def _affordable_steps(model: Model) -> int:
    # Walking the image costs about as much as 300 more taps.
    cost = model.features.taps.shape[1] * model.features.capacity[0] + 300
    return int(np.clip(320_000 // cost, 240, 400))


def _kept(run: loop.Run) -> tuple:
    """What `Checkpoint.learner` holds."""
    errors = run.notes.first_errors, run.notes.errors
    return run.state.chains, run.state.optimiser, run.count, *errors


@compiled("options", "devices", small_kernels=True)
def run_steps(
    key: PRNGKeyArray,
    until: int,
    run: loop.Run,
    limits: Limits,
    options: LearningOptions,
    devices: tuple,
) -> loop.Run:
    """The stage after its step `until`, or at its end."""

    def stop(run: loop.Run) -> Array:
        return limits.is_over(run) | (run.count >= until)

    tail_ridge = limits.is_final * jnp.float32(options.tail_ridge)
    options = dataclasses.replace(options, tail_ridge=tail_ridge)
    rules: dict = {"stop": stop, "average": limits.weight, "probing": limits.is_final}
    return stepping.learn(key, run, options, devices=devices, **rules)
