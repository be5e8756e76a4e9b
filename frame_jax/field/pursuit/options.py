"""The options of a FRAME fit."""

import dataclasses
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
import optax

from frame_jax._base import check_fields, check_kind
from frame_jax._signal.images import Boundary, as_shape
from frame_jax.field.learning.options import AtMost, Unset
from frame_jax.field.learning.options import Options as LearningOptions
from frame_jax.filters.kernels import Filter, as_bank
from frame_jax.histograms import Basis, as_ranges

_LEARNING = LearningOptions(tail_ridge=5e-5)
_PLAIN, _STEPS = optax.sgd(1.0), AtMost(15)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """How `frame.fit` learns. `Options.paper()` is the published method.

    Attributes:
        levels: From 2 to 256. An exemplar with fewer colours keeps exactly its own.
        filters: How many filters to pursue. With None, pursuit stops when no histogram is further
            from the observed one than the exemplar's own patches are, or at 8.
        bank: The candidates, as `Filter`s or kernels. The default is `filters.paper_bank`.
            Pursuit passes over those that are too large for the exemplar.
        pursue: With False, every filter of `bank` is fitted at once.
        gain: How pursuit ranks a candidate: by the paper's `"l1"` distance, by that distance's
            `"excess"` over chance, or by the appendix's `"covariance"`, which weighs each bin's
            error by how little that bin varies.
        first_pick: `"gain"` like the others, or the thesis's `"entropy"`: the flattest histogram.
        force_impulse: Whether the impulse filter is always one of the model's.
        whiten: Whether one of the `filters` is tuned to the exemplar: the error of predicting a
            pixel from those before it, whose histogram holds the whole power spectrum. By default
            it is, unless there is a `bank` or an earlier model.
        bins: The knots or bins of each histogram.
        basis: `"linear"` knots or `"hard"` bins.
        smoothing: The deviation, in bin widths, of a Gaussian that smooths the histograms.
        ranges: A `(low, high)` of responses to an image in [0, 1], for all of `bank` or for each
            of its filters. By default they are fitted to the exemplar.
        boundary: `"wrap"` if the exemplar tiles.
        steps: Learning steps after each pick. A number that is given is kept to. By default they
            end once the histograms have been within their sampling noise 3 times, or at 15.
        final_steps: Learning steps with all the filters. By default they go on for 160 to 240
            after that noise is reached, to average it away: more where the filters are small, since
            their steps are cheap and their patterns coarsen slowly. They end by 240 to 400 in all.
        chain_shape: The size of each chain: by default 128x128, or 1x4096 for a signal.
        chains: The number of persistent chains; by default one for each device.
        learning: How each step is taken, with a `tail_ridge` of 5e-5 unless it has one. Each stage,
            of a pick or the final one, starts its optimiser and its schedules afresh.
        analyser_gain: The weight of a spectrum analyser's gain. An analyser is two kernels, and any
            error that its Gabors show, it shows more strongly. At the paper's weight of 1 analysers
            take every pick, and make a slower and a worse model.
        squared_analysers: Whether a spectrum analyser responds with its power, as in the paper, or
            with its amplitude, whose histogram fills its bins more evenly.
        restart_chains: Whether each stage starts from new noise with the exemplar's spectrum, as a
            sample does. If not, the chains go on from uniform white noise. Such a chain can freeze
            with a poorer model's faults in it, and the potentials then grow to melt them.
        average: Whether the model has the mean potentials of the later final steps: their second
            half, or by default all but the first 40 within the noise. The last potentials fit only
            the last chains.
    """

    levels: Annotated[int, 2, 256] = 8
    filters: int | None = None
    bank: Sequence[Filter] | None = None
    pursue: bool = True
    gain: Literal["excess", "l1", "covariance"] = "excess"
    first_pick: Literal["gain", "entropy"] = "gain"
    force_impulse: bool = False
    whiten: bool | None = None
    bins: Annotated[int, 2, 1024] = 24
    basis: Basis = "linear"
    smoothing: float = 0.0
    ranges: tuple[float, float] | Sequence[tuple[float, float]] | None = None
    boundary: Boundary = "valid"
    steps: int = _STEPS
    final_steps: int | None = None
    chain_shape: tuple[int, int] | None = None
    chains: int | None = None
    learning: LearningOptions = _LEARNING
    analyser_gain: float = 0.5
    squared_analysers: bool = False
    restart_chains: bool = True
    average: bool = True

    def __post_init__(self) -> None:
        check_fields(self)
        check_kind("learning", self.learning, LearningOptions, "learning")
        if isinstance(self.learning.tail_ridge, Unset):
            learning = dataclasses.replace(self.learning, tail_ridge=_LEARNING.tail_ridge)
            object.__setattr__(self, "learning", learning)
        if self.bank is not None:
            object.__setattr__(self, "bank", as_bank(self.bank))
        if self.chain_shape is not None:
            object.__setattr__(self, "chain_shape", as_shape(self.chain_shape))
        if self.ranges is not None:
            each = [] if self.bank is None else [(len(self.bank), 2)]
            ranges = as_ranges(self.ranges, (2,), *each).tolist()
            object.__setattr__(self, "ranges", tuple(tuple(x) if np.ndim(x) else x for x in ranges))

    @classmethod
    def paper(cls, **changes: Any) -> "Options":
        """The method of Zhu, Wu and Mumford (1998), with none of our changes but the `changes`.

        Pursuit takes the filter with the largest L1 distance (equation 28). One chain goes on from
        uniform noise. After each pick, Algorithm 1 takes plain gradient steps (equation 19) on hard
        bins, with 4 sweeps between them, until every distance is at most epsilon. The paper gives
        no rate, and no bound on the steps: here they are 1, and 100 for each filter.
        """
        stop = ("matched",)
        update = LearningOptions(
            optimiser=_PLAIN, sweeps=4, ridge=0, tail_ridge=0, stop=stop, sampler="gibbs"
        )
        method = {"gain": "l1", "whiten": False, "basis": "hard", "analyser_gain": 1.0}
        method |= {"squared_analysers": True, "restart_chains": False, "average": False}
        return cls(**{**method, "steps": 100, "final_steps": 100, "learning": update, **changes})
