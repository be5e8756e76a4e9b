"""The stages of a FRAME fit: where one stands, and how each begins."""

import dataclasses

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from frame_jax._base import checkpoints, parallel, pytree, static
from frame_jax.field.learning import stepping
from frame_jax.field.model import Model
from frame_jax.field.padding import widen
from frame_jax.field.pursuit.candidates import Candidates
from frame_jax.field.pursuit.options import Options
from frame_jax.field.pursuit.selection import MOST_FILTERS
from frame_jax.field.sampling import noise_levels

# A stage of no more pixel updates than this takes longer to compile than to run with spare taps.
_SHORT_STAGE = 30 * 128**2
# The taps and the kernel rows that pursuit makes room for at a time.
_ROOM = 1280, 104


@pytree
class Checkpoint:
    """A fit between two learning steps. `fj.save` and `fj.load` take it as they do a model.

    Attributes:
        learner: The arrays of the learner's state, other than its model. The chains come first.
        potentials: The present potentials.
        mean: Their mean over the steps that are averaged, so far.
        log: For each step so far, the distance of each chosen filter; NaN for those to come.
        histograms: The chains' histograms at the last step.
        pick_distances: Each chosen filter's distance when it was picked; NaN if it was given.
        chosen: The places of the chosen filters among the candidates.
        stage_steps: Steps taken since the last pick, or since the final stage began.
        stage_over: Whether that stage has ended.
        is_final: Whether pursuit has ended.
        fingerprint: A digest of the fit's key, exemplars and options.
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
    fingerprint: str = static()


@dataclasses.dataclass
class Stages:
    """The arguments of a fit. A stage depends only on these and on a checkpoint."""

    key: PRNGKeyArray
    candidates: Candidates
    options: Options
    devices: parallel.DeviceTuple
    # For progress reports: the steps that the final stage would have with the latest filters.
    final_steps: int = 0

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
            fingerprint="",
        )

    def following(self, now: Checkpoint, picked: tuple[int, float] | None) -> Checkpoint:
        """Begins a stage with one more filter, at potentials of 0, or else the final stage."""
        chains = now.learner[0]
        if self.options.restart_chains:
            chains = self._noise(len(now.chosen) + 1, is_white=False)
        now = dataclasses.replace(now, learner=(chains,), stage_steps=0, stage_over=False)
        if picked is None:
            return dataclasses.replace(now, is_final=True)
        return dataclasses.replace(
            now,
            chosen=(*now.chosen, picked[0]),
            potentials=np.pad(now.potentials, [(0, 1), (0, 0)]),
            log=np.pad(now.log, [(0, 0), (0, 1)], constant_values=np.nan),
            pick_distances=np.append(now.pick_distances, np.float32(picked[1])),
        )

    def learner(self, now: Checkpoint) -> tuple[stepping.State, int]:
        """The learner that a checkpoint holds, or a new one, and the most steps of its stage."""
        model = self._field(now)
        self.final_steps = self.options.final_steps or _affordable_steps(model)
        state = stepping.start(model, now.learner[0], self.options.learning)
        if now.stage_steps:
            rest = checkpoints.from_arrays(dataclasses.replace(state, model=None), now.learner)  # type: ignore[arg-type]
            state = dataclasses.replace(rest, model=model)
        return state, self.final_steps if now.is_final else self.options.steps

    def describe(self, now: Checkpoint) -> tuple[int, int, str]:
        """The steps taken, the steps planned, and a message."""
        stage, left, done = "all filters", self.final_steps - now.stage_steps, len(now.log)
        if not now.is_final:
            stage = f"filter {len(now.chosen)}, {self.candidates.bank[now.chosen[-1]].name}"
            left += (max(self._most_filters - len(now.chosen), 0) + 1) * self.options.steps
        return done, done + left, f"{stage}: distance {now.log[-1].mean():.3f}"

    def _field(self, now: Checkpoint) -> Model:
        """The stage's field. In pursuit it has room for later picks, to save compiling."""
        model = self.candidates.select(now.chosen, now.potentials)
        if now.is_final:
            return model
        count, bank = max(self._most_filters, len(now.chosen)), self.candidates.model.features
        _, parts, *canvas = model.features.taps.shape
        capacity = np.array(model.features.capacity)
        if self.options.steps * self.options.learning.sweeps * now.learner[0].size <= _SHORT_STAGE:
            canvas = list(bank.taps.shape[2:])
            room = np.multiply(_ROOM, np.ceil(capacity / _ROOM).max())
            capacity = np.minimum(room, bank.capacity)
        return widen(model, (count, parts, *canvas), capacity.tolist())

    @property
    def _most_filters(self) -> int:
        return min(self.options.filters or MOST_FILTERS, len(self.candidates.bank))

    def _noise(self, use: int, *, is_white: bool) -> np.ndarray:
        """Chains of the noise that a sample starts from, or of the model with no filters."""
        model, options = self.candidates.model, self.options
        is_signal = model.shape[0] == 1 and model.features.taps.shape[2] == 1
        shape = options.chain_shape or ((1, 4096) if is_signal else (128, 128))
        levels, correlation = np.asarray(model.shares), np.asarray(model.correlation)
        if is_white:
            levels, correlation = np.full_like(levels, 1 / len(levels)), np.zeros_like(correlation)
            correlation[len(correlation) // 2, correlation.shape[1] // 2] = 1
        keys = jax.random.split(jax.random.fold_in(self.key, 2**31 - 1 - use), options.chains or 1)
        return np.stack([noise_levels(key, levels, correlation, shape) for key in keys])


def _affordable_steps(model: Model) -> int:
    # Walking the image costs about as much as 300 more taps.
    cost = model.features.taps.shape[1] * model.features.capacity[0] + 300
    return int(np.clip(320_000 // cost, 140, 400))
