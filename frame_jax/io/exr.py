"""OpenEXR, whose colours are linear in light and premultiplied by alpha."""

import io
from typing import Any, BinaryIO

import numpy as np

from frame_jax._signal.encodings import Place
from frame_jax.io.decoding import Decoded, UnsupportedError, check_size

_WINDOWS = "dataWindow", "displayWindow"


def read_exr(file: BinaryIO, _: bool) -> Decoded:
    """Decodes red, green and blue, any others by layer and name, and then alpha."""
    import OpenEXR

    parts = OpenEXR.File(file, header_only=True).parts
    header = parts[0].header
    layers = {each.name: each.name.rpartition(".")[::2] for each in header["channels"]}
    unsupported = {
        "several parts": len(parts) > 1,
        "deep pixels": "deep" in str(header.get("type")).lower(),
        "luminance and chroma": any(own in ("RY", "BY") for _, own in layers.values()),
        "subsampled channels": any(x.xSampling * x.ySampling > 1 for x in header["channels"]),
    }
    for kind in filter(unsupported.get, unsupported):
        raise UnsupportedError(f"an OpenEXR of {kind} is not supported; save one part as plain RGB")
    windows = {name: tuple(np.ravel(header[name]).tolist()) for name in _WINDOWS}
    left, top, right, bottom = windows["dataWindow"]
    check_size((1, *(shape := (bottom - top + 1, right - left + 1)), len(layers)))
    file.seek(0)
    channels = OpenEXR.File(file, separate_channels=True).channels()
    main = min(layers.values(), key=lambda x: (x[1] != "R", x[0]))[0]

    def place(name: str) -> tuple:
        layer, own = layers[name]
        return (layer, own) == (main, "A"), layer != main, layer, ("RGB" + own).index(own), own

    names = tuple(sorted(channels, key=place))
    numbers, own = np.dstack([channels[x].pixels for x in names]), [layers[x][1] for x in names]
    has_alpha = place(names[-1])[0] and len(names) > 1
    items = {"has_alpha": has_alpha, "is_rgb": own[:3] == [*"RGB"]}
    items["place"] = Place(shape, tuple(windows.items()))  # type: ignore[assignment]
    # Any other channels are data, such as depths, and keep their numbers.
    is_colour = own in ([*"RGB"], [*"RGBA"], [*"YA"]) and numbers.dtype.kind == "f"
    encoding = {"is_linear": is_colour, "is_premultiplied": is_colour and has_alpha}
    return Decoded.of(numbers, items, names=names, **encoding)


def encode_exr(buffer: io.BytesIO, numbers: np.ndarray, volume: Any) -> None:
    """Writes each channel under its name, without loss."""
    import OpenEXR

    metadata, count, header = volume.metadata, numbers.shape[2], {}
    usual = {1: "Y", 2: "YA", 3: "RGB", 4: "RGBA"}.get(count, "")
    usual = usual if metadata.has_alpha else usual.replace("A", "Z")
    names = metadata.encoding.names or usual or [f"band{k:04}" for k in range(count)]
    if metadata.place and "dataWindow" in (tags := dict(metadata.place.tags)):
        corner = np.subtract(tags["dataWindow"][:2], metadata.place.corner[::-1])
        tags["dataWindow"] = corner, corner + numbers.shape[1::-1] - 1
        header = {x: tuple(np.reshape(tags[x], (2, 2)).astype(np.int32)) for x in _WINDOWS}
    planes = {name: np.ascontiguousarray(numbers[..., k]) for k, name in enumerate(names)}
    OpenEXR.File({"compression": OpenEXR.ZIP_COMPRESSION, **header}, planes).write(buffer)
