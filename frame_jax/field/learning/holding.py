"""The probes of a field's fit, which make the model keep its texture, and the fit's own check."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from frame_jax import histograms
from frame_jax._base import warn
from frame_jax.field.energy import histograms as measured
from frame_jax.field.model import Model
from frame_jax.maxent import loop
from frame_jax.maxent.probes import Probes

# The weight of the penalty on minima at rare responses, in a fit whose options have none.
TAIL_RIDGE = 5e-5
# A chain has left at this mean distance. A texture's entropy seldom makes up for this much energy.
_ADRIFT, _DEEPER = 0.2, 1.0
# A rise of that distance by more than this is no chance.
_RISE = 0.04
# A cooled sample soon orders or separates in the way that a free one would take far longer to.
_COLDNESS = 1.3


def with_probes(
    key: PRNGKeyArray, run: loop.Run, weight: float, life: int, *samples: Array
) -> loop.Run:
    """The loop with probes that start at the darkest level, the lightest, noise, and `samples`."""
    model, chains = run.state.model, run.state.chains
    levels, shape = model.features[0].levels, chains.shape[1:]  # type: ignore[attr-defined]
    noise = jax.random.randint(key, shape, 0, levels, chains.dtype)
    starts = jnp.stack([jnp.zeros_like(noise), jnp.full_like(noise, levels - 1), noise, *samples])
    found = tuple(jnp.stack([each] * len(starts)) for each in model.observed)
    coldness = jnp.array([1, 1, 1, *[_COLDNESS] * len(samples)], jnp.float32)
    return loop.begin(run.state, run.notes, Probes(chains, found, starts, coldness, weight, life))


def has_drifted(model: Model, before: Array, after: Array) -> bool:
    """Whether a frozen chain's histograms have moved away from the observed ones."""
    first, last = (histograms.distance(measured(model, x), model.observed) for x in (before, after))
    return bool(np.mean(last - first) > _RISE)


def warn_unless_held(
    model: Model, chains: ArrayLike, probes: ArrayLike, *, has_drifted: bool = False
) -> None:
    """Warns if the histograms of the last chains, or of each start's probes, show another phase."""
    rows, bins = model.potentials.shape
    own, others = (np.asarray(each)[..., :rows, :bins] for each in (chains, probes))
    distance = float(np.mean(histograms.distance(own, np.asarray(model.observed))))
    depth = -((others - own) * np.asarray(model.potentials)).sum(axis=(1, 2)).min()
    causes = {
        f"its chains ended at a mean distance of {distance:.2f}": distance > _ADRIFT,
        f"its probes stayed in a phase with {depth:.1f} less energy a pixel": depth > _DEEPER,
        "a frozen chain drifted from the exemplar's histograms": has_drifted,
    }
    if cause := next(filter(causes.get, causes), None):
        warn(
            f"the model may not keep its texture: {cause}. Its default samples are constrained, "
            "but check its own distribution with `fj.diagnose`, and try more `final_steps`."
        )
