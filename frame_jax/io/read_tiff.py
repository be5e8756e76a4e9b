"""Decodes a TIFF page or stack. tifffile gives the numbers, and the tags their meaning."""

import math
import struct
from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffFile, TiffPage, TiffPageSeries

from frame_jax._signal.encodings import Place
from frame_jax.io.decoding import MOST_BANDS, Decoded, UnsupportedError, arranged, check_size
from frame_jax.io.read_pillow import read_pillow
from frame_jax.io.volumes.spacing import read_scale

# The scale, the tie points, the transformation, the keys and their values, and GDAL's own notes.
GEO_TAGS = {33550: "d", 33922: "d", 34264: "d", 34735: "H", 34736: "d", 34737: "s", 42112: "s"}
_COLOUR_SPACES = ("MINISWHITE", "MINISBLACK", "PALETTE", "RGB", "YCBCR", "SEPARATED")
_COLOUR_SAMPLES = tifffile.TIFF.PHOTOMETRIC_SAMPLES
# Bits, byte counts, the colour map, extra samples, the sample format, and those of JPEG and YCbCr.
_PIXEL_TAGS = 258, 279, 325, 320, 338, 339, 347, 529, 532
_ALPHAS = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_RESAVE = "save it as a grey or RGB TIFF, or as a PNG"


def read_tiff(file: BinaryIO, is_volume: bool) -> Decoded:
    """Decodes all the full-size pages of a volume, or those that a picture's channels lie on."""
    with TiffFile(file) as tiff:
        masks = [x for x in tiff.series if x.keyframe.is_mask and not x.keyframe.is_reduced]
        parts = [x for x in tiff.series if not (x.keyframe.is_mask or x.keyframe.is_reduced)]
        if not parts and tiff.pages.first.is_reduced:
            raise UnsupportedError(f"it is a camera raw file or only a preview; {_RESAVE}")
        series, page = _whole_stack(tiff, parts, is_volume), parts[0].keyframe
        _check(page)
        if _is_for_libtiff(page):
            if page.bitspersample != 8 or (is_volume and series.size > page.size):
                raise UnsupportedError(
                    f"its kind of {PHOTOMETRIC(page.photometric).name} is rare; {_RESAVE}"
                )
            return read_pillow(file, False)
        order, sides = arranged(series.shape, series.axes, is_volume)
        pages = sides[0] + len(parts[1:]) * (series is parts[0])
        if not is_volume and math.prod(sides[1:]) == page.size:
            series, (order, sides) = page, arranged(page.shape, page.axes, False)
        if is_volume and sides[0] == 1 and sides[3] > MOST_BANDS:
            cause = f"it is one picture of {sides[3]} bands"
            raise UnsupportedError(f"{cause}; save a volume with a page for each z")
        check_size(sides, series.dtype)
        found = _interpreted(page, series.asarray().transpose(order).reshape(sides))
        seen = np.concatenate([each.asarray() for each in masks], axis=None) if masks else None
        if seen is not None and seen.size >= (count := math.prod(sides[:3])):
            found = found._replace(missing=seen[:count].reshape(sides[:3]) == 0)
        return found._replace(pages=pages, orientation=page.tags.valueof("Orientation"))


def _whole_stack(tiff: TiffFile, parts: list[TiffPageSeries], is_volume: bool) -> Any:
    """The series to read. Where pages are lost, tifffile only logs it and gives fewer."""
    first, page = parts[0], parts[0].keyframe
    is_described = tiff.is_imagej or tiff.is_ome or tiff.is_shaped
    if is_volume or (is_described and page.samplesperpixel == 1):
        tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
        is_cut = tiff.filehandle.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize)
        promised = (tiff.imagej_metadata or {}).get("images", 1) if is_volume else 1
        if is_cut or first.size < promised * page.size:
            raise ValueError("pages of the stack are missing")
    if first.is_multifile or any(each is None for each in first.pages):
        if is_volume:
            raise UnsupportedError("some of its pages are in other files; save it as one file")
        return page
    if not (is_volume and parts[1:]):
        return first
    # A stack that was written one page at a time has a series for each page.
    if any((each.size, each.keyframe.hash) != (page.size, page.hash) for each in parts):
        raise UnsupportedError("its pages are not one stack; save pages of one size and type")
    pages = [each.keyframe for each in parts]
    return TiffPageSeries(pages, (len(pages), *page.shape), page.dtype, f"Z{page.axes}")


def _check(page: TiffPage) -> None:
    check_size((page.imagedepth, page.imagelength, page.imagewidth, page.samplesperpixel))
    # tifffile would only log a damaged tag and guess it, or leave part of the image black.
    file, layout = page.parent.filehandle, page.parent.tiff
    file.seek(page.offset)
    (count,) = struct.unpack(layout.tagnoformat, file.read(layout.tagnosize))
    entries = file.read(count * layout.tagsize)
    listed = np.frombuffer(entries, f"{layout.byteorder}u2")[:: layout.tagsize // 2]
    ends = [sum(each) for each in zip(page.dataoffsets, page.databytecounts, strict=True)]
    is_short = 0 in page.shaped or len(ends) < math.prod(page.chunked) or max(ends) > file.size
    if is_short or any(code in listed and code not in page.tags for code in _PIXEL_TAGS):
        raise ValueError("part of the pixels, or a tag that describes them, is missing")
    name = getattr(page.photometric, "name", page.photometric)
    if name not in _COLOUR_SPACES or page.samplesperpixel < _COLOUR_SAMPLES[page.photometric]:
        raise UnsupportedError(f"its colour space, {name}, is not supported; {_RESAVE}")
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        name = getattr(page.compression, "name", page.compression)
        raise UnsupportedError(f"its compression, {name}, is not supported; {_RESAVE}")
    if page.dtype is None or page.dtype.kind not in "buif":
        raise UnsupportedError(f"its samples are not real numbers of a usual size; {_RESAVE}")


def _is_for_libtiff(page: TiffPage) -> bool:
    """Whether it is YCbCr that no JPEG decoder converts, or a palette with further bands."""
    is_jpeg = page.compression in (COMPRESSION.JPEG, COMPRESSION.OJPEG) and page.planarconfig == 1
    has_extras = page.photometric == PHOTOMETRIC.PALETTE and page.samplesperpixel > 1
    return has_extras or (page.photometric == PHOTOMETRIC.YCBCR and not is_jpeg)


def _interpreted(page: Any, numbers: np.ndarray) -> Decoded:
    """The numbers, with any alpha last, and what the tags say of them."""
    space, count, tags = page.photometric.name, _COLOUR_SAMPLES[page.photometric], page.tags
    kinds = list(page.extrasamples[: numbers.shape[3] - count])
    if not kinds and (space, numbers.shape[3]) == ("RGB", 4):
        kinds = [EXTRASAMPLE.UNASSALPHA]  # OpenCV leaves the tag out of RGBA files.
    alpha = next((count + k for k, kind in enumerate(kinds) if kind in _ALPHAS), None)
    if alpha is not None:
        numbers = numbers[..., sorted(range(numbers.shape[3]), key=lambda k: k == alpha)]
    items = read_scale(page, len(numbers)) | {"has_alpha": alpha is not None}
    items["profile"] = page.iccprofile if isinstance(page.iccprofile, bytes) else None
    # Pages that an array was spread over are marked as grey, whatever the array held.
    if numbers.shape[3] > 1 and (page.samplesperpixel > 1 or not page.parent.is_shaped):
        items["is_rgb"] = count > 1
    if place := [(code, tags.valueof(code)) for code in GEO_TAGS if code in tags]:
        place = [(k, x if isinstance(x, str) else tuple(np.ravel(x).tolist())) for k, x in place]
        items["place"] = Place(numbers.shape[1:3], tuple(place))
    encoding: dict = {"is_inverted": space == "MINISWHITE", "is_cmyk": space == "SEPARATED"}
    encoding["is_premultiplied"] = EXTRASAMPLE.ASSOCALPHA in kinds
    encoding["no_data"] = _as_number(tags.valueof("GDAL_NODATA"))
    if numbers.dtype in (np.uint8, np.uint16) and page.bitspersample < 8 * numbers.itemsize:
        encoding["white"] = 2**page.bitspersample - 1
    # The colour map of a stack of channels only tints their display.
    if space == "PALETTE" and numbers.shape[3] == 1:
        table = np.asarray(page.colormap, "<u2").reshape(3, -1).T
        # Writers store an 8-bit value v as 257 v, as 256 v or, against the standard, as v.
        table = (
            table * 257 if table.max() < 256 else table + table // 256 * (not (table % 256).any())
        )
        table = np.pad(table, [(0, 0), (0, 1)], constant_values=65535).astype("<u2")
        encoding |= {"palette": table.tobytes(), "white": None}
    return Decoded.of(numbers, items, **encoding)


def _as_number(text: Any) -> str | None:
    try:
        float(text := text.strip().replace(",", "."))
    except (AttributeError, ValueError):
        return None
    return text
