"""The FRAME fit that `jit` and `vmap` can trace: given filters and ranges, and one stage."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from frame_jax._base import InputError, is_traced, parallel
from frame_jax._signal.colour import fit_palette, nearest_level
from frame_jax._signal.exemplars import Exemplars, as_list, prepare, require_pixels
from frame_jax._signal.images import as_image
from frame_jax._signal.masks import as_mask
from frame_jax.field.conversion import best_sampler, is_surrogate
from frame_jax.field.features.responses import round_filters
from frame_jax.field.learning import stepping
from frame_jax.field.model import Model, filter_feature
from frame_jax.field.pursuit import candidates, stages
from frame_jax.field.pursuit.options import Options
from frame_jax.field.pursuit.patches import cut, valid_sites


def can_trace(options: Options) -> bool:
    """Whether the options leave nothing to the data that decides a shape."""
    is_given = options.bank and options.ranges and stages.given_steps(options)
    return bool(is_given and not options.pursue and not options.whiten)


def fit(
    key: PRNGKeyArray, image: Any, valid: Any, options: Options, devices: parallel.DeviceTuple
) -> tuple[Model, dict[str, Any]]:
    """The final stage of `frame.fit`, with the same draws, and a history of JAX arrays."""
    if is_traced(image, valid):
        model = _observe(as_list(image), None if valid is None else as_list(valid), options)
    else:
        with jax.ensure_compile_time_eval():
            model = candidates.observe(prepare(image, valid), options, None).model
    own, limits = options.learning, stages.final_limits(model, options)
    chains = stages.noise(key, 0, model, options, is_white=not options.restart_chains)
    kind = best_sampler(model, chains.shape[1:], own.temperature, own.sampler)
    learning = dataclasses.replace(own, sampler=kind)
    key, run = stages.begin(key, 0, model, chains, learning, options.hold)
    log = jnp.full((limits.steps, len(model.names)), jnp.nan, jnp.float32)
    run = dataclasses.replace(run, notes=dataclasses.replace(run.notes, log=log))
    run = stages.run_steps(key, stepping.NEVER, run, limits, learning, devices)
    history = {"distance": run.notes.log, "histograms": run.notes.last.histograms}
    history["pick_distance"] = jnp.full(len(model.names), jnp.nan, jnp.float32)
    return dataclasses.replace(model, potentials=run.mean[0]), history


def _observe(given: list, valid: list | None, options: Options) -> Model:
    """`candidates.observe` of traced exemplars. The host fits the palette and the noise."""
    form, images = candidates.form_of(options, None), [as_image(each) for each in given]
    if len({x.shape[2] for x in images}) != 1 or len(valid or images) != len(images):
        raise InputError("give traced exemplars the same channels, and a valid mask each or none.")
    if valid is None and images[0].shape[2] in (2, 4):
        raise InputError(
            "the last channel may be alpha; give `valid`, as a traced fit cannot look."
        )
    require_pixels(sum(x.shape[0] * x.shape[1] for x in images))
    masks = [jnp.ones(x.shape[:2], bool) for x in images] if valid is None else valid
    masks = [as_mask(mask, x.shape, "valid") for x, mask in zip(images, masks, strict=True)]
    bank, ranges = candidates.given_bank(options)
    candidates.check_count(options, len(bank), len(bank))
    shape, levels = images[0].shape[:2], form["levels"]
    fits = [any(min(np.subtract(x.shape[:2], y.kernel.shape)) >= 0 for x in images) for y in bank]
    candidates.check_fitting(bank, fits)

    def on_host(function: Any, shape: tuple[int, ...], *arguments: Any) -> Array:
        result = jax.ShapeDtypeStruct(shape, jnp.float32)
        arguments = jax.lax.stop_gradient(arguments)
        return jax.pure_callback(function, result, *arguments, vmap_method="sequential")

    channels = images[0].shape[2]
    palette = on_host(functools.partial(_palette, levels), (levels, channels), images, masks)
    planes, reach = [nearest_level(x, palette) for x in images], candidates.reach_of(shape)
    pairs = [*zip(planes, masks, strict=True)]
    counts = sum(jnp.bincount(x.ravel(), keep.ravel() * 1, length=levels) for x, keep in pairs)

    def correlate(*arrays: list) -> np.ndarray:
        whole = Exemplars(*jax.tree.map(np.asarray, arrays), "int32")  # type: ignore[call-arg]
        canvas = tuple(np.max([each.kernel.shape for each in bank], axis=0).tolist())
        return candidates.correlation_of(cut(whole, None, canvas, options.boundary), shape)

    zeros = jnp.zeros((len(bank), form["bins"]), jnp.float32)
    model = Model(
        features=round_filters(bank, levels, ranges, squared=form["squared_analysers"]),
        potentials=zeros,
        palette=palette,
        observed=zeros,
        shares=jnp.float32(counts / jnp.sum(counts)),
        correlation=on_host(correlate, (2 * reach[0] + 1, 2 * reach[1] + 1), planes, masks),
        smoothing=jnp.float32(form["smoothing"]) if form["smoothing"] else None,
        basis=form["basis"],
        names=tuple(each.name for each in bank),
        shape=(shape[0], shape[1]),
        dtype=given[0].dtype.name if given[0].dtype in (np.uint8, np.uint16) else "float32",
        suits_surrogate=is_surrogate(options.learning.sampler),
    )
    feature, cells = filter_feature(model), jnp.int32(0)
    for plane, keep in pairs:
        sites = jnp.stack([valid_sites(keep, x.kernel.shape, options.boundary) for x in bank])
        cells += feature.count(model.features.respond(plane), sites, 1)[0]
    return dataclasses.replace(model, observed=feature.in_bins(cells) / cells.sum(1, keepdims=True))


def _palette(levels: int, images: list, masks: list) -> np.ndarray:
    """`fit_palette`, with colours between those of an exemplar that has too few."""
    pairs = zip(images, masks, strict=True)
    pixels = np.concatenate([np.asarray(x)[np.asarray(keep)] for x, keep in pairs])
    if not (pixels.size and np.isfinite(pixels).all()):
        raise InputError("an exemplar has NaN, infinite or no valid pixels; mask them in `valid`.")
    own = fit_palette(pixels, levels)
    places = np.rint(np.linspace(0, levels - 1, len(own)))
    return np.stack([np.interp(range(levels), places, x) for x in own.T], 1, dtype=np.float32)
