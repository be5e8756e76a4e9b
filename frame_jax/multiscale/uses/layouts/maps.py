"""Reads a map as people paint it: in colours, antialiased, compressed, or at another size."""

from collections.abc import Sequence

import numpy as np
import scipy
from PIL import Image

from frame_jax._base import InputError, check_integer
from frame_jax._signal.images import ImageLike, as_host_image, as_shape, check_finite
from frame_jax._signal.pictures import as_data, as_picture

MOST_REGIONS = 16
# In units of the map's range of values: a pixel is flat if its neighbours lie this near, and two
# flat pixels have one colour if they lie this near.
_FLAT, _SAME = 0.04, 0.05
# A colour counts if it has this fraction of the flat pixels. One that is unlike any other, and so
# cannot come from compression, also counts with this many pixels.
_RAREST, _FEWEST, _UNLIKE = 0.002, 50, 0.2
# A map with no more pixels is a sketch, in which every pixel was meant.
_SKETCH = 32 * 32
_LUMA = np.array([0.299, 0.587, 0.114, 1.0], np.float32)


def layout_colours(painted: ImageLike) -> np.ndarray:
    """The flat colours of a map as `(colours, 4)` premultiplied RGBA, from dark to bright.

    Transparency comes before black.

    Args:
        painted: A picture that is painted in flat colours, one for each texture.

    Raises:
        InputError: If the map has no flat area, or over 16 colours.
    """
    if not 0 < len(found := _plateaus(_rgba(painted))) <= MOST_REGIONS:
        raise InputError(f"the map is not of flat colours; paint it in up to {MOST_REGIONS}.")
    return found


def layout_weights(
    painted: ImageLike, textures: int | np.ndarray, shape: Sequence[int] | None = None
) -> np.ndarray:
    """The `(height, width, textures)` weights that a painted map stands for, for `sample_layout`.

    With two textures, the colours between theirs blend them. With more, each pixel gets one.

    Args:
        painted: A picture that is painted in one colour for each texture. It may be grey or colour,
            with or without alpha.
        textures: The number of textures, to which the map's colours are assigned from dark to
            bright. It may also be an array of their colours, from `layout_colours` of another map.
        shape: The `(height, width)` of the result; by default the map's.

    Raises:
        InputError: If the map has too few colours, too many, or one that no texture has.
    """
    pixels = _rgba(painted)
    if np.ndim(textures) == 0:
        check_integer("textures", textures, 2, MOST_REGIONS)  # type: ignore[arg-type]
        colours = _ends(pixels) if textures == 2 else layout_colours(painted)
        if len(colours) != textures:
            raise InputError(
                f"the map has {len(colours)} flat colour(s), {_names(colours)}, for {textures} "
                "textures; paint one for each."
            )
    elif (colours := np.asarray(textures, np.float32)).shape[1:] != (4,) or len(colours) < 2:
        raise InputError("textures is neither a number nor two or more `layout_colours`.")
    weights = (_blended if len(colours) == 2 else _chosen)(pixels, colours)
    if shape is None:
        return np.dstack([*weights]).astype(np.float32)
    is_mixed = (weights.max(axis=0) < 0.9) & _is_flat(pixels, _unit(colours))
    weights = np.dstack([_resized(plane, as_shape(shape)) for plane in weights])
    if is_mixed.mean() > _RAREST or weights[..., 0].size <= pixels[..., 0].size:
        return weights
    # Enlarging must not turn a border into a blend.
    return (weights.argmax(axis=2)[..., None] == np.arange(len(colours))).astype(np.float32)


def painted_in(painted: ImageLike, colours: np.ndarray, shape: tuple[int, int]) -> list[np.ndarray]:
    """For each colour, where a map has it, at another size. Other pixels belong to none."""
    gaps = (np.abs(_rgba(painted) - colour).max(axis=2) for colour in colours)
    between = np.abs(colours[:, None] - colours).max(axis=2)
    return [_resized(each < 0.25 * between[between > 0].min(), shape) > 0.5 for each in gaps]


def _resized(plane: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """A plane at another size. It still tiles if it did."""
    box, wide = (1, 1, plane.shape[1] + 1, plane.shape[0] + 1), plane.astype(np.float32)
    for axis in (0, 1):
        tiles = np.abs(wide.take(0, axis) - wide.take(-1, axis)).mean() < 0.05
        places = np.arange(-1, plane.shape[axis] + 1)
        wide = wide.take(places, axis, mode="wrap" if tiles else "clip")
    return np.asarray(Image.fromarray(wide).resize(shape[::-1], Image.Resampling.BILINEAR, box))


def _rgba(painted: ImageLike) -> np.ndarray:
    picture = as_data(as_picture(painted))
    check_finite(pixels := as_host_image(picture), "the map")
    has_alpha = pixels.shape[2] in (2, 4)
    alpha = pixels[..., -1:] if has_alpha else np.ones_like(pixels[..., :1])
    if (count := pixels.shape[2] - has_alpha) not in (1, 3):
        raise InputError(f"the map has {pixels.shape[2]} channels; paint it in grey or in colour.")
    return np.dstack([pixels[..., :count].repeat(3 // count, axis=2) * alpha, alpha])


def _unit(pixels: np.ndarray) -> float:
    """The range of values. Compression errs as much on muted paints, so theirs is raised."""
    span = float(np.ptp(pixels.reshape(-1, 4), axis=0).max()) or 1.0
    return span if span < 0.1 else max(span, 0.6)


def _is_flat(pixels: np.ndarray, unit: float) -> np.ndarray:
    """Where no edge is near."""
    is_flat = scipy.ndimage.morphological_gradient(pixels, (3, 3, 1)).max(axis=2) <= _FLAT * unit
    is_sketch = is_flat.size <= _SKETCH and len(np.unique(pixels @ _LUMA)) <= MOST_REGIONS
    return is_flat | is_sketch | ~is_flat.any()


def _plateaus(pixels: np.ndarray) -> np.ndarray:
    """The colours at which flat pixels crowd, from dark to bright. A gradient has none."""
    flat = pixels[_is_flat(pixels, unit := _unit(pixels))]
    step = len(flat) // 2**18 | 1
    colours, counts = np.unique(np.rint(flat[::step] * (255 / unit)), axis=0, return_counts=True)
    colours, counts = colours / 255, counts * step
    firsts: list[int] = []
    for place in np.argsort(-counts, kind="stable")[:256]:
        gaps = np.abs(colours - colours[place]).max(axis=1)
        own, nearest = counts[gaps <= _SAME / 4].sum(), gaps[firsts].min(initial=1)
        is_common = own >= _RAREST * len(flat) or (own >= _FEWEST and nearest > _UNLIKE)
        if is_common and nearest > _SAME and 2 * own > counts[gaps <= _SAME].sum():
            firsts.append(place)
    some = flat[::step]
    found = [some[np.abs(some - unit * colours[k]).max(axis=1).argmin()] for k in firsts]
    return np.reshape(sorted(found, key=lambda x: x @ _LUMA), (-1, 4))


def _ends(pixels: np.ndarray) -> np.ndarray:
    """The darkest and the brightest colour. A map of one grey lies between black and white."""
    # Labels such as 0 and 1 are also close, but nobody paints with greys so near to black.
    is_constant = not np.ptp(pixels, axis=(0, 1)).any()
    if is_constant or (_unit(pixels) < 0.02 and pixels[..., 0].min() > 0.15):
        return np.array([[0, 0, 0, 1], [1, 1, 1, 1]], np.float32)
    if len(found := _plateaus(pixels)) == 2:
        line = found[1] - found[0]
        if (np.abs((pixels - found[0]) @ line / (line @ line) - 0.5) > 0.75).mean() < 0.02:
            return found
    flat = pixels[_is_flat(pixels, unit := _unit(pixels))]
    if np.ptp(flat, axis=0).max() < 0.3 * unit:
        flat = pixels.reshape(-1, 4)
    first = flat[np.abs(flat - flat.mean(axis=0)).sum(axis=1).argmax()]
    found = np.array([first, flat[np.abs(flat - first).sum(axis=1).argmax()]])
    return found[np.argsort(found @ _LUMA, kind="stable")]


def _blended(pixels: np.ndarray, ends: np.ndarray) -> np.ndarray:
    line = ends[1] - ends[0]
    along = np.clip((pixels - ends[0]) @ line / (line @ line), 0, 1)
    _refuse_strays(pixels, np.abs(pixels - ends[0] - along[..., None] * line).max(axis=2), ends)
    # What lies within the errors of compression of an end is that end.
    along = np.clip(0.5 + (along - 0.5) * (1 + _FLAT * _unit(ends) / np.abs(line).max()), 0, 1)
    return np.stack([1 - along, along])


def _chosen(pixels: np.ndarray, colours: np.ndarray) -> np.ndarray:
    """An edge between two colours may pass through a third, so only the colours beside it count."""
    gaps, unit = np.stack([np.abs(pixels - x).max(axis=2) for x in colours]), _unit(colours)
    _refuse_strays(pixels, gaps.min(axis=0), colours)
    numbers = np.arange(len(colours))[:, None, None]
    is_sure = (gaps.argmin(axis=0) == numbers) & (gaps <= _SAME * unit) & _is_flat(pixels, unit)
    if is_sure.any(axis=0).mean() < 0.2:
        raise InputError(f"most of the map is unpainted or soft; fill it with {_names(colours)}.")
    ways = np.stack(
        [scipy.ndimage.distance_transform_cdt(~x) if x.any() else 1e9 + x for x in is_sure]
    )
    return np.where(ways <= 3 * ways.min(axis=0) + 3, gaps, np.inf).argmin(axis=0) == numbers


def _refuse_strays(pixels: np.ndarray, gaps: np.ndarray, colours: np.ndarray) -> None:
    unit = _unit(colours)
    is_stray = (gaps > _UNLIKE * unit) & _is_flat(pixels, unit)
    if is_stray.sum() >= min(_FEWEST, max(1, _RAREST * is_stray.size)):
        stray = name_of_colour(pixels[is_stray][is_stray.sum() // 2])
        raise InputError(
            f"the map's colour {stray} stands for no texture; use only {_names(colours)}."
        )


def _names(colours: np.ndarray) -> str:
    return ", ".join(map(name_of_colour, colours))


def name_of_colour(colour: np.ndarray) -> str:
    """One of `layout_colours`, as a painting program shows it."""
    code = bytes(np.rint(255 * colour[:3].clip(0, 1)).astype(np.uint8)).hex()
    return f"#{code}" if colour[3] else "transparent"
