"""The options of a nested fit."""

import dataclasses
from collections.abc import Sequence
from typing import Annotated

from frame_jax._base import InputError, as_names, check_fields, check_kind
from frame_jax._signal.images import as_shape
from frame_jax.field.features.cliques import Clique
from frame_jax.field.learning.options import AtMost
from frame_jax.field.learning.options import Options as LearningOptions
from frame_jax.field.nesting.selectors import SELECTORS, Selector

_LEARNING, _RELEASE = LearningOptions(), AtMost(25)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """How `nested.fit` learns.

    Attributes:
        levels: From 2 to 64. An exemplar with fewer colours keeps exactly its own.
        selectors: Used in turn: `"pairs"`, `"triples"`, `"bp5"`, `"bp9"` or `"stars"`, or a
            function from a `Search` to the cliques to add next. An empty list ends its turn.
        reach: The most pixels between two of a clique. A small exemplar gets less.
        rounds: The most additions by each selector.
        patience: A selector ends, and the best model returns, after this many models in a row are
            further from the validation image. None keeps every addition.
        refit: Whether earlier potentials are learnt again with each addition, or stay frozen.
        clahe: Whether to equalise the exemplar's local contrast first. It needs scikit-image.
        runs: How often new chains, from noise, learn each addition. They are its samples.
        chains: The number of chains in a run; by default one for each device.
        steps: The steps of each, after its seed has grown.
        release: Further steps in which every potential is free, as in sampling. They change the
            samples, not the model. With the paper's 0, a frozen model's samples are so erratic
            that validation stops by chance. A number that is given is kept to. By default they end
            12 steps after the histograms are within their sampling noise, or at 25.
        chain_shape: Their size: by default 96x96, or 1x4096 for a signal. Their edges are free.
        seed_size: The side of the seed that each grows from; 0 for none.
        trim: Whether the chains are larger by the longest clique, and that margin is cut off.
        learning: How each step is taken. The paper's optimiser is `learning.robbins_monro()`.
    """

    levels: Annotated[int, 2, 64] = 8
    selectors: Sequence[str | Selector] = ("pairs", "stars")
    reach: Annotated[int, 1, 128] = 40
    rounds: int = 8
    patience: int | None = 4
    refit: bool = False
    clahe: bool = False
    runs: int = 1
    chains: int | None = None
    steps: int = 15
    release: Annotated[int, 0] = _RELEASE
    chain_shape: tuple[int, int] | None = None
    seed_size: Annotated[int, 0] = 60
    trim: bool = False
    learning: LearningOptions = _LEARNING

    def __post_init__(self) -> None:
        check_fields(self)
        check_kind("learning", self.learning, LearningOptions, "learning")
        if self.learning.sampler == "surrogate":
            raise InputError('the surrogate sampler takes no cliques; use sampler="gibbs".')
        given = self.selectors if isinstance(self.selectors, list | tuple) else [self.selectors]
        as_names("a selector", [each for each in given if not callable(each)], SELECTORS)
        object.__setattr__(self, "selectors", tuple(given))
        if "triples" in self.selectors:
            Clique(((0, 0), (0, 1), (1, 0))).codes(self.levels)
        if self.chain_shape is not None:
            object.__setattr__(self, "chain_shape", as_shape(self.chain_shape))
