"""Rewrites the header of a version 1 file as version 2 would have written it."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from frame_jax import frame, nested
from frame_jax._signal.scales import ANY_SCALE, Scale
from frame_jax.io.version1 import tasks
from frame_jax.tasks.classification import HUES, TONES

_FRAME: dict = {"levels": [None, 8], "bins": [None, 24], "basis": [None, "linear"]}
_FRAME |= {"smoothing": [None, 0], "squared_analysers": [None, False], "hold": [False, True]}
_FRAME |= {"steps": [None, 15], "tail_ridge": [None, 0]}
_NESTED: dict = {"levels": [None, 8], "release": [None, 25], "tail_ridge": [None, 0]}
_NESTED |= {"patience": [4], "final_steps": [None, 0], "discount": [None, nested.Options.discount]}
# The `Fingerprint.defaults` of each kind of checkpoint. They hold today's defaults too, so that a
# program which left an option out can still resume.
_DEFAULTS: dict[str, list[dict]] = {
    "field.checkpoint": [
        _FRAME,
        _FRAME | {"tail_ridge": [None, 0, frame.Options.learning.tail_ridge]},
    ],
    "nested.checkpoint": [_NESTED, _NESTED | {"patience": [None]}],
    "continuous.checkpoint": [{}],
    "mixture.checkpoint": [{}],
}


def converted(node: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    """The node, and all those inside it, in version 2. The arrays stay as they are."""
    if isinstance(node, list):
        return [converted(each, arrays) for each in node]
    if not isinstance(node, dict) or not node.keys() & {"dict", "type"}:
        return node
    inner = node["dict"] if "dict" in node else node["fields"] | node.get("added", {})
    fields = {name: converted(each, arrays) for name, each in inner.items()}
    if "dict" in node:
        return {"dict": fields}
    kind = node["type"]
    if kind in _DEFAULTS:
        fields["fingerprint"] = _fingerprint(fields["fingerprint"], _DEFAULTS[kind])
    if kind == "classifier" and fields["method"] == "scattering":
        centres = arrays[fields["centres"]["array"]]
        fields.setdefault("scale", _guessed_scale(*centres[-TONES:-HUES], has_grey=True))
        if centres.shape == (tasks.FEATURES,):
            kind = "version1.classifier"
    if kind == "detector":
        dark, unit = arrays[fields["brightness"]["array"]]
        fields.setdefault("scale", _guessed_scale(unit * (1.2 - dark), unit / 4, has_grey=False))
        if fields.setdefault("peaks", None) is None:
            kind = "version1.detector"
    return {"type": kind, "fields": fields}


def _fingerprint(text: str, defaults: list[dict]) -> dict:
    """The text is a digest. It may go on with a trial, and then a mark of today's defaults."""
    digest, *rest = text.split(":")
    fields: dict = {"digest": digest, "trial": rest[0] if rest else None}
    if len(rest) < 2:
        fields["defaults"] = [[[*pair] for pair in each.items()] for each in defaults]
    return {"type": "fingerprint", "fields": fields}


def _guessed_scale(mean: float, deviation: float, *, has_grey: bool) -> dict:
    """The scale of pictures of which only these were kept. If they suit none, any passes."""
    mean, deviation, scale = float(np.real(mean)), abs(deviation), ANY_SCALE
    if 1e-4 < abs(mean) + deviation < 1e6:
        low = max(mean - 2 * deviation, min(0, 2 * mean))
        scale = Scale.between(None, low, mean + 2 * deviation)
    return {"type": "scale", "fields": dataclasses.asdict(scale) | {"has_grey": has_grey}}
