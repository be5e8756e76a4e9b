"""Where a FRAME fit stands: all that it needs to go on as if never stopped."""

import numpy as np

from frame_jax._base.checkpoints import Resumable
from frame_jax._base.pytrees import pytree, static


@pytree
class Checkpoint(Resumable):
    """A fit between two learning steps. `fj.save` and `fj.load` take it as they do a model.

    Attributes:
        learner: The arrays of the learner's state, other than its model.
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
