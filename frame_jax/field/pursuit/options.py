"""The options of a FRAME fit."""

import dataclasses
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
import optax

from frame_jax._base import check_fields, check_kind
from frame_jax._signal.images import Boundary, as_shape
from frame_jax.field.learning.holding import TAIL_RIDGE
from frame_jax.field.learning.options import Options as LearningOptions
from frame_jax.filters.kernels import Filter, as_bank
from frame_jax.histograms import Basis, as_ranges

FORM = {"levels": 8, "bins": 24, "basis": "linear", "smoothing": 0.0, "squared_analysers": False}
_LEARNING = LearningOptions(tail_ridge=TAIL_RIDGE)
_PLAIN = optax.sgd(1.0)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """How `frame.fit` learns. `Options.paper()` is the published method.

    `levels`, `bins`, `basis`, `smoothing` and `squared_analysers` give the form of the model. Left
    as None, each is that of the fit's `start`, or else 8, 24, `"linear"`, 0 and False.

    Attributes:
        levels: The number of grey levels or colours to which the exemplar is quantised. An exemplar
            with fewer colours keeps exactly its own.
        filters: The number of filters to select. With None, pursuit stops when no histogram is
            further from the observed one than those of the exemplar's own patches are, or at 8
            filters. A number that the bank or the fit's `start` cannot give is refused.
        bank: The candidate filters, as `filters.Filter`s or kernels. The default is
            `filters.paper_bank`. Pursuit passes over those that are too large for the exemplar.
        pursue: Whether filters are selected one at a time, which is filter pursuit. With False,
            every filter of `bank` is fitted at once.
        gain: How pursuit ranks a candidate. `"l1"` is the FRAME paper's L1 distance between the
            observed and the synthesised histogram. `"excess"` is the part of that distance which
            exceeds chance. `"covariance"`, from the FRAME paper's appendix, gives more weight to
            the errors of bins that vary less.
        first_pick: How the first filter is chosen. `"gain"` ranks it like the others. `"entropy"`
            takes the filter with the flattest histogram, as the thesis does.
        force_impulse: Whether the impulse filter is always one of the model's.
        whiten: Whether one of the `filters` is a whitening filter that is fitted to the exemplar.
            Its response is the error of predicting a pixel from those before it, so its histogram
            constrains the whole power spectrum. By default there is one, unless there is a `bank`
            or an earlier model.
        bins: The number of knots or bins of each histogram.
        basis: The form of the histograms and the potentials. `"linear"` interpolates between evenly
            spaced knots. `"hard"` uses equal bins.
        smoothing: The standard deviation, in bin widths, of a Gaussian that smooths the histograms.
            With 0, they are not smoothed.
        ranges: The `(low, high)` ends of the histograms, as responses to an image in [0, 1]. Give
            one pair for all of `bank`, or one for each of its filters. By default they are fitted
            to the exemplar.
        boundary: How the exemplar's histograms are measured. `"valid"` counts the sites where a
            filter lies wholly inside it. `"wrap"` treats it as a torus, which suits an exemplar
            that tiles.
        steps: The number of learning steps after each pick. If you give a number, that many are
            taken unless a stopping rule of `learning` holds. With None they end once the histograms
            have been within their sampling noise 3 times, or at 15. Without pursuit there is only
            the final stage, for which this serves if `final_steps` is None.
        final_steps: The number of learning steps with all the filters. By default, learning goes on
            for 160 to 240 steps after the histograms are within their sampling noise, to average
            that noise away, and ends after at most 240 to 400 in all. The larger numbers are for
            small filters, whose steps are cheap and whose patterns coarsen slowly. Four or more
            chains halve the most.
        chain_shape: The `(height, width)` of each chain. By default it is 128x128, or 1x4096 for an
            exemplar of one row.
        chains: The number of persistent chains; by default one for each CPU device, and four for
            each GPU.
        learning: How each learning step is taken. There is a stage of learning after each pick, and
            a final stage. Each starts its optimiser and its schedules afresh. Only the final stage
            has the `tail_ridge`, which is 5e-5 unless you give one.
        analyser_gain: A factor on the gain of a spectrum analyser. An analyser is two Gabor
            kernels, and it shows any error that they show more strongly. At the FRAME paper's
            factor of 1, analysers take every pick, and make a slower and worse model.
        squared_analysers: Whether a spectrum analyser responds with its power, as in the FRAME
            paper, or with its amplitude, whose histogram fills its bins more evenly.
        restart_chains: Whether each stage starts its chains from new noise with the exemplar's
            spectrum, as a sample does. With False, the chains start once from uniform white noise
            and persist. Such a chain can keep the faults of an earlier, poorer model, and the
            potentials then grow large to remove them.
        average: Whether the model gets the mean of the potentials over the later final steps, since
            the last potentials fit only the last chains. If `final_steps` is given, the mean is
            over their second half. By default it leaves out the first 40 steps within the sampling
            noise.
        hold: Whether the fit makes the model's own distribution keep to the texture. The final
            stage then also runs probes, from constant images and from noise, and raises any phase
            in which they stay. Pursuit of 3 or more filters from the default bank, if it takes the
            impulse, also takes the local mean, which tells a blank phase from the
            texture. With False, the fit is plain
            maximum likelihood, and each final step costs half as much.
    """

    levels: Annotated[int, 2, 256] | None = None
    filters: int | None = None
    bank: Sequence[Filter] | None = None
    pursue: bool = True
    gain: Literal["excess", "l1", "covariance"] = "excess"
    first_pick: Literal["gain", "entropy"] = "gain"
    force_impulse: bool = False
    whiten: bool | None = None
    bins: Annotated[int, 2, 1024] | None = None
    basis: Basis | None = None
    smoothing: float | None = None
    ranges: tuple[float, float] | Sequence[tuple[float, float]] | None = None
    boundary: Boundary = "valid"
    steps: int | None = None
    final_steps: int | None = None
    chain_shape: tuple[int, int] | None = None
    chains: int | None = None
    learning: LearningOptions = _LEARNING
    analyser_gain: float = 0.5
    squared_analysers: bool | None = None
    restart_chains: bool = True
    average: bool = True
    hold: bool = True

    def __post_init__(self) -> None:
        check_fields(self)
        check_kind("learning", self.learning, LearningOptions, "learning")
        if self.learning.tail_ridge is None:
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
        """The options of the method as Zhu, Wu and Mumford (1998) published it.

        Pursuit takes the filter with the largest L1 distance (equation 28). One chain goes on from
        uniform noise. After each pick, Algorithm 1 takes plain gradient steps (equation 19) on hard
        bins, with 4 sweeps between them, until every distance is at most epsilon. The FRAME paper
        gives no rate, and no bound on the steps: here they are 1, and 100 for each filter.

        Args:
            **changes: Options that replace those of the published method, such as `filters=6`.
        """
        stop = ("matched",)
        update = LearningOptions(
            optimiser=_PLAIN, sweeps=4, ridge=0, tail_ridge=0, stop=stop, sampler="gibbs"
        )
        method = {"gain": "l1", "whiten": False, "basis": "hard", "analyser_gain": 1.0}
        method |= {"squared_analysers": True, "restart_chains": False, "average": False}
        method |= {"hold": False}
        return cls(**{**method, "steps": 100, "final_steps": 100, "learning": update, **changes})
