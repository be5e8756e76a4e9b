"""The options of a nested fit."""

import dataclasses
from collections.abc import Sequence
from typing import Annotated

from frame_jax._base import InputError, as_names, check_fields, check_kind, check_positive
from frame_jax._signal.images import as_shape
from frame_jax.field.conversion import is_surrogate
from frame_jax.field.features.cliques import Clique
from frame_jax.field.learning.options import Options as LearningOptions
from frame_jax.field.nesting.selectors import SELECTORS, Selector

_LEARNING = LearningOptions()


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """How `nested.fit` learns.

    Attributes:
        levels: The number of grey levels or colours to which the exemplar is quantised. An exemplar
            with fewer colours keeps exactly its own. None stands for those of `start`, or else 8.
        selectors: The rules that propose new cliques, which are used in turn. Each picks the
            candidates whose histograms differ most between the exemplar and the samples. `"pairs"`
            adds two co-occurrences of 2 pixels, and `"triples"` one of 3. `"bp5"` adds two binary
            patterns of 5 pixels, and `"bp9"` one of 9. `"stars"` adds a binary pattern of a pixel
            and 8 others on a circle around it. A selector may also be a function from a `Search` to
            the cliques to add next. An empty list ends its turn.
        reach: The largest distance, in pixels, between two pixels of a clique. A small exemplar
            gets less.
        discount: A candidate's divergence is divided by `1 + (length / discount) ** 2`, where its
            length is the distance from its first pixel to the furthest. The longest cliques have
            the fewest independent sites in an exemplar, so with the nesting paper's None they are
            picked for their noise. A lattice's offsets stand out all the same.
        rounds: The largest number of additions by each selector.
        patience: A selector's turn ends, and the best model is restored, once this many models in a
            row are further from the validation image than the best. The nesting paper has 4. None
            keeps every addition, since a field of few cliques drifts from its texture.
        refit: Whether earlier potentials are learnt again with each addition, or stay frozen.
        clahe: Whether to equalise the exemplar's local contrast first. It needs scikit-image.
        runs: The number of times that new chains, which start from noise, learn each addition.
            Their last images are that model's samples.
        chains: The number of chains in a run; by default one for each device.
        steps: The number of learning steps of each run, after its seed has grown to the whole
            chain.
        release: The number of further steps in which every potential may move, as in constrained
            sampling. They change the samples, but not the model. With the nesting paper's 0, the
            samples of a model with frozen potentials vary so much that validation stops by chance.
            With None they end 12 steps after the histograms are within their sampling noise, or
            at 25.
        final_steps: The number of steps of a last stage, which learns all the potentials together
            from the whole exemplar. Its probes, from constant images and from noise, raise any
            phase in which they stay, so that the model's own distribution keeps to the texture. By
            default there are 900, or 240 if `start` has filters, and twice as many more if a frozen
            chain then drifts. The nesting paper has 0.
        chain_shape: The `(height, width)` of each chain. By default it is 96x96, or 1x4096 for an
            exemplar of one row. The chains' edges do not wrap. In the last stage they do, and the
            default is 128x128.
        seed_size: The side of the square that is sampled first, and from which each chain grows.
            With 0, the whole chain is sampled from the start.
        trim: Whether the chains are larger by the longest clique, and that margin is cut off.
        learning: How each learning step is taken. The nesting paper's optimiser is
            `learning.robbins_monro()`.
    """

    levels: Annotated[int, 2, 64] | None = None
    selectors: Sequence[str | Selector] = ("pairs", "stars")
    reach: Annotated[int, 1, 128] = 40
    discount: float | None = 12.0
    rounds: int = 8
    patience: int | None = None
    refit: bool = False
    clahe: bool = False
    runs: int = 1
    chains: int | None = None
    steps: int = 15
    release: Annotated[int, 0] | None = None
    final_steps: Annotated[int, 0] | None = None
    chain_shape: tuple[int, int] | None = None
    seed_size: Annotated[int, 0] = 60
    trim: bool = False
    learning: LearningOptions = _LEARNING

    def __post_init__(self) -> None:
        check_fields(self)
        check_kind("learning", self.learning, LearningOptions, "learning")
        if is_surrogate(self.learning.sampler):
            raise InputError('the surrogate sampler takes no cliques; use sampler="gibbs".')
        if self.discount is not None:
            check_positive("discount", self.discount)
        if self.learning.stop:
            raise InputError("a nested fit takes no stopping rules; set its numbers of steps.")
        given = self.selectors if isinstance(self.selectors, list | tuple) else [self.selectors]
        as_names("a selector", [each for each in given if not callable(each)], SELECTORS)
        object.__setattr__(self, "selectors", tuple(given))
        if "triples" in self.selectors:
            Clique(((0, 0), (0, 1), (1, 0))).codes(self.levels or 2)
        if self.chain_shape is not None:
            object.__setattr__(self, "chain_shape", as_shape(self.chain_shape))
