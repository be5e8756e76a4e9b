"""The options of a FRAME fit, and of sampling from a field."""

import dataclasses
from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np
import optax

from frame_jax._base.errors import (
    InputError,
    check_choice,
    check_integer,
    check_kind,
    check_positive,
)
from frame_jax._signal.images import BOUNDARIES, Boundary, as_shape
from frame_jax.field.learning import stepping as learner
from frame_jax.filters.kernels import Filter, as_bank
from frame_jax.histograms import BASES, Basis

Noise = Literal["spectrum", "white"]

_LEARNING = learner.Options(tail_ridge=5e-5)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """How `frame.fit` learns.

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
            it is, unless there is a `bank` or an earlier model. False gives the paper's method.
        bins: The knots or bins of each histogram.
        basis: `"linear"` knots or `"hard"` bins.
        smoothing: The deviation, in bin widths, of a Gaussian that smooths the histograms.
        ranges: A `(low, high)` of responses to an image in [0, 1], for all of `bank` or for each
            of its filters. By default they are fitted to the exemplar.
        boundary: `"wrap"` if the exemplar tiles.
        steps: Learning steps after each pick.
        final_steps: Learning steps with all the filters. By default from 140 to 400: more where the
            filters are small, since their steps are cheap and their patterns coarsen slowly.
        chain_shape: The size of each chain: by default 128x128, or 1x4096 for a signal.
        chains: The number of persistent chains; by default one for each device.
        learning: How each step is taken; by default with a `tail_ridge` of 5e-5. Each stage, of a
            pick or the final one, starts its chains, optimiser and schedules afresh.
    """

    levels: int = 8
    filters: int | None = None
    bank: Sequence[Filter] | None = None
    pursue: bool = True
    gain: Literal["excess", "l1", "covariance"] = "excess"
    first_pick: Literal["gain", "entropy"] = "gain"
    force_impulse: bool = False
    whiten: bool | None = None
    bins: int = 24
    basis: Basis = "linear"
    smoothing: float = 0.0
    ranges: tuple[float, float] | Sequence[tuple[float, float]] | None = None
    boundary: Boundary = "valid"
    steps: int = 15
    final_steps: int | None = None
    chain_shape: tuple[int, int] | None = None
    chains: int | None = None
    learning: learner.Options = _LEARNING

    def __post_init__(self) -> None:
        check_integer("levels", self.levels, 2, 256)
        check_integer("bins", self.bins, 2, 1024)
        check_integer("steps", self.steps, 1)
        for name in ("filters", "final_steps", "chains"):
            if getattr(self, name) is not None:
                check_integer(name, getattr(self, name), 1)
        check_choice("gain", self.gain, ("excess", "l1", "covariance"))
        check_choice("first_pick", self.first_pick, ("gain", "entropy"))
        for name in ("pursue", "force_impulse"):
            check_choice(name, getattr(self, name), (False, True))
        check_choice("whiten", self.whiten, (None, False, True))
        check_kind("learning", self.learning, learner.Options, "learning")
        check_choice("basis", self.basis, BASES)
        check_choice("boundary", self.boundary, BOUNDARIES)
        check_positive("smoothing", self.smoothing, or_zero=True)
        if self.bank is not None:
            object.__setattr__(self, "bank", as_bank(self.bank))
        if self.chain_shape is not None:
            object.__setattr__(self, "chain_shape", as_shape(self.chain_shape))
        if self.ranges is not None:
            object.__setattr__(self, "ranges", self._checked_ranges())

    def _checked_ranges(self) -> tuple:
        try:
            ranges = np.array(self.ranges, float)
        except (TypeError, ValueError):
            ranges = np.zeros(0)
        allowed = [(2,)] if self.bank is None else [(2,), (len(self.bank), 2)]
        if ranges.shape not in allowed or not (np.diff(ranges) > 0).all() or np.isinf(ranges).any():
            raise InputError(
                f"ranges is {self.ranges!r}; give one (low, high), or one for each filter of bank."
            )
        return tuple(ranges.tolist()) if ranges.ndim == 1 else tuple(map(tuple, ranges.tolist()))


@dataclasses.dataclass(frozen=True, kw_only=True)
class SampleOptions:
    """How `sample` and `inpaint` draw from a field.

    Attributes:
        settle: Sweeps that prepare the noise for `sample`, in which the potentials are steered, as
            in learning, until the histograms are the observed ones: controllable simulated
            annealing. Fixed potentials can take thousands of sweeps to get there. `inpaint` runs
            these with the potentials fixed. By default 40, or 120 for a field with cliques.
        sweeps: Gibbs sweeps after that, with the model's own potentials. By default 10, or 0 for a
            field with cliques.
        temperature: At 1 the chain's target is the model; lower gives cleaner, less varied samples.
        noise: What the chain starts from, with the exemplar's share of each level.
            `"spectrum"` has its power spectrum too, which wide filters are slow to build.
        optimiser: Steers the potentials, as in `learning.Options`; such as `learning.almeida()`.
        seed_size: The side of a seed that settles first and then grows to the whole image, so that
            a lattice has one phase. By default 60 for a field with cliques; 0 for none.
        tile: Whether the sample tiles. If not, it is cut from a larger image with free edges, and a
            lattice need not fit its size.
    """

    settle: int | None = None
    sweeps: int | None = None
    temperature: float = 1.0
    noise: Noise = "spectrum"
    optimiser: optax.GradientTransformation | None = None
    seed_size: int | None = None
    tile: bool = True

    def __post_init__(self) -> None:
        for name in ("settle", "sweeps", "seed_size"):
            if getattr(self, name) is not None:
                check_integer(name, getattr(self, name), 0)
        check_positive("temperature", self.temperature, or_zero=True)
        check_choice("noise", self.noise, get_args(Noise))
        check_choice("tile", self.tile, (False, True))
        learner.Options(optimiser=self.optimiser)
