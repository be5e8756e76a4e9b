"""A texture between two others."""

import dataclasses
import numbers

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from frame_jax._base import InputError, brief, check_key
from frame_jax._signal.modes import shared_metadata
from frame_jax._signal.pictures import stored_type
from frame_jax._signal.scales import check_scales, scale_of
from frame_jax.api import sample
from frame_jax.histograms import by_rank
from frame_jax.multiscale.fitting import fit
from frame_jax.multiscale.model import Model
from frame_jax.multiscale.options import Options, SampleOptions
from frame_jax.multiscale.values import kinds
from frame_jax.multiscale.values.learning import encoded

_MOST_SIDE = 1024


def blend(key: PRNGKeyArray, first: Model, second: Model, weight: float) -> Model:
    """A model of a texture that lies between two, everywhere, rather than a patchwork of both.

    Textons of two models do not correspond, so they cannot be averaged. Instead one model is
    sampled, the other is sampled from that start so that their features line up, and a model is
    fitted to the average of the two, with the average of their histograms.

    Args:
        key: Source of the samples' noise.
        first: The multiscale model of the texture at weight 0.
        second: The multiscale model of the texture at weight 1, with the same number of channels.
        weight: The weight of the second texture, from 0 to 1.

    Raises:
        InputError: If the weight is out of range or the channels differ.
    """
    check_key(key)
    if not isinstance(first, Model) or not isinstance(second, Model):
        raise InputError("blend takes two multiscale models; `fit` returns (model, history).")
    if not isinstance(weight, numbers.Real) or not 0 <= weight <= 1:
        raise InputError(f"weight is {brief(weight)}; use a number from 0 to 1.")
    if first.channels != second.channels:
        raise InputError(
            f"the models have {first.channels} and {second.channels} channels; "
            "fit both to exemplars of one mode."
        )
    has_alpha = bool(first.metadata and first.metadata.has_alpha)
    names = (x.kinds[: x.channels - has_alpha] for x in (first, second) if not x.phases)
    if any("category" in each for each in names):
        raise InputError('no category lies between two others; fit with kinds="linear" to blend.')
    check_scales({"the first model": scale_of(first), "the second": scale_of(second)})
    if weight in (0, 1):
        return second if weight else first
    height, width = np.minimum(np.maximum(first.shape, second.shape), _MOST_SIDE).tolist()
    keys = jax.random.split(key, 3)
    one = np.asarray(sample(keys[0], first, (height, width)))
    start = _in_tones_of(second, first, one)
    other = sample(keys[1], second, (height, width), init=start, options=SampleOptions(octaves=3))
    ends = np.stack([one, np.asarray(other)]).reshape(2, height * width, -1)
    weights = np.array([1 - weight, weight], np.float32)
    mixed = np.tensordot(weights, ends, 1)
    # An average of two pictures has less contrast than either, which the histogram restores.
    goals = np.tensordot(weights, np.sort(ends, axis=1), 1)
    mixed = np.asarray(jax.vmap(by_rank, in_axes=1, out_axes=1)(mixed, goals))
    finest, most = first.octaves[0], Options.phases if first.phases or second.phases else 0
    options = Options(textons=len(finest.textons), filters=len(finest.filters), phases=most)
    valid = np.ones((height, width), bool)
    model, _ = fit(keys[2], mixed.reshape(one.shape), options=options, valid=valid)
    metadata = shared_metadata([first.metadata, second.metadata])
    name = stored_type(np.result_type(first.dtype, second.dtype))
    return dataclasses.replace(model, dtype=name, metadata=metadata)


def _in_tones_of(model: Model, source: Model, image: np.ndarray) -> np.ndarray:
    """An image of `source` with its main colour component recast as that of `model`."""
    main = encoded(source.tone, image)[..., :1]
    if (phases := model.phases) is not None and len(phases.values) > 2:
        return np.asarray(phases.values)[np.abs(main - np.asarray(phases.codes)[:, 0]).argmin(2)]
    own = jax.device_get(model.tone)
    return kinds.values(own.kinds, main @ own.synthesis[:1] + own.mean)
