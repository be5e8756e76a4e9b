"""Decodes TIFF. tifffile gives the stored samples; this gives them their meaning."""

import contextlib
import math
import struct
from typing import BinaryIO

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, PLANARCONFIG, TiffFile, TiffPage

from frame_jax._signal.pictures import Metadata, as_resolution, from_cmyk, full_scale, is_grey
from frame_jax.io import decoding
from frame_jax.io.decoding import Decoded, UnsupportedError, check_size

_COLOUR_SPACES = ("MINISWHITE", "MINISBLACK", "PALETTE", "RGB", "YCBCR", "SEPARATED")
_COLOUR_SAMPLES = tifffile.TIFF.PHOTOMETRIC_SAMPLES
_PIXEL_TAGS = (
    "BitsPerSample",
    "ColorMap",
    "ExtraSamples",
    "JPEGTables",
    "ReferenceBlackWhite",
    "SampleFormat",
    "StripByteCounts",
    "TileByteCounts",
    "YCbCrCoefficients",
)
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG)
_ALPHAS = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
# A stack of pages at most this wide is one picture that was saved with its channels last.
_MOST_TRAILING_CHANNELS = 16
_RESAVE = "save it as a grey or RGB TIFF, or as a PNG"


def read_tiff(file: BinaryIO) -> Decoded:
    """Decodes the first full-size page, or all the channels where each has a page of its own."""
    with TiffFile(file) as tiff:
        pages = (each.aspage() for each in tiff.pages)
        page = next((each for each in pages if not each.is_reduced), None)
        if page is None:
            if not tiff.pages:
                raise ValueError("there is no page")
            raise UnsupportedError(f"it is a camera raw file or only a preview; {_RESAVE}")
        _check(page)
        samples = _channel_stack(tiff, page)
        count = _page_count(tiff) if samples is None else tiff.series[0].size // samples.size
        samples = _samples(page) if samples is None else samples
        pixels, has_alpha = _interpret(page, samples)
        metadata = _metadata(page, pixels.shape[2] - has_alpha, has_alpha)
        decoded = Decoded(pixels, metadata, decoding.of_pages(count), _no_data(page, samples))
        return decoding.upright(decoded, page.tags.valueof("Orientation"))


def _metadata(page: TiffPage, bands: int, has_alpha: bool) -> Metadata:
    is_rgb = page.photometric not in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE)
    # Pages that an array was spread over are marked as grey, whatever the array held.
    is_known = bands >= 2 and (page.samplesperpixel > 1 or not page.parent.is_shaped)
    items: dict = {"has_alpha": has_alpha, "is_rgb": is_rgb if is_known else None}
    with contextlib.suppress(Exception):
        items["profile"] = page.iccprofile if isinstance(page.iccprofile, bytes) else None
        unit = (page.parent.imagej_metadata or {}).get("unit", page.resolutionunit)
        pair = [np.divide(*page.tags[name].value) for name in ("XResolution", "YResolution")]
        items["resolution"] = as_resolution(pair, decoding.UNITS_AN_INCH.get(unit, 0))
    return Metadata(**items)


def _no_data(page: TiffPage, samples: np.ndarray) -> np.ndarray | None:
    """The pixels that hold the value which GDAL declares as no data.

    In unsigned data that value, often 0, is also a real one, so every band must hold it.
    """
    try:
        value = float(page.tags.valueof("GDAL_NODATA").replace(",", "."))
    except (AttributeError, ValueError):
        return None
    found = np.isnan(samples) if np.isnan(value) else samples == value
    return found.all(axis=2) if samples.dtype.kind == "u" else found.any(axis=2)


def _page_count(tiff: TiffFile) -> int:
    """The number of full-size pictures. Damage to the later ones does not spoil the first."""
    with contextlib.suppress(Exception):
        pages = (each.aspage() for each in tiff.pages)
        return sum(each.imagedepth for each in pages if not (each.is_reduced or each.is_mask))
    return 1


def _check(page: TiffPage) -> None:
    check_size(page.imagelength, page.imagewidth, page.samplesperpixel * page.imagedepth)
    _check_whole(page)
    name = getattr(page.photometric, "name", page.photometric)
    if name not in _COLOUR_SPACES or page.samplesperpixel < _COLOUR_SAMPLES[page.photometric]:
        raise UnsupportedError(f"its colour space, {name}, is not supported; {_RESAVE}")
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        name = getattr(page.compression, "name", page.compression)
        raise UnsupportedError(f"its compression, {name}, is not supported; {_RESAVE}")
    if page.dtype is None or page.dtype.kind not in "buif":
        raise UnsupportedError(f"its samples are not real numbers of a usual size; {_RESAVE}")


def _check_whole(page: TiffPage) -> None:
    """Raises where tifffile would only log, then guess a tag or leave part of the image black."""
    file, layout = page.parent.filehandle, page.parent.tiff
    file.seek(page.offset)
    (count,) = struct.unpack(layout.tagnoformat, file.read(layout.tagnosize))
    entries = file.read(count * layout.tagsize)
    listed = np.frombuffer(entries, f"{layout.byteorder}u2")[:: layout.tagsize // 2]
    if any(tifffile.TIFF.TAGS[name] in listed and name not in page.tags for name in _PIXEL_TAGS):
        raise ValueError("a tag that describes the pixels is unreadable")
    ends = [sum(each) for each in zip(page.dataoffsets, page.databytecounts, strict=True)]
    if 0 in page.shaped or len(ends) < math.prod(page.chunked) or max(ends) > file.size:
        raise ValueError("part of the pixel data is missing")


def _channel_stack(tiff: TiffFile, page: TiffPage) -> np.ndarray | None:
    """The channels of a file that ImageJ, OME or `tifffile.imwrite` spread over pages."""
    if page.samplesperpixel > 1 or not (tiff.is_imagej or tiff.is_ome or tiff.is_shaped):
        return None
    series = tiff.series[0]
    # Where the chain of pages breaks off, tifffile describes only the pages before the break.
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    if tiff.filehandle.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize):
        raise ValueError("pages of the stack are missing")
    if series.is_multifile or any(each is None for each in series.pages):
        return None
    if "C" in series.axes:
        first = tuple(slice(None) if axis in "CYX" else 0 for axis in series.axes)
        kept = [axis for axis in series.axes if axis in "CYX"]
        order = [kept.index(axis) for axis in "YXC"]
    elif series.axes == "QYX" and series.shape[2] <= min(
        _MOST_TRAILING_CHANNELS, series.shape[0] - 1, series.shape[1] - 1
    ):
        first, order = (), [0, 1, 2]
    else:
        return None
    check_size(page.imagelength, page.imagewidth, series.size // page.size)
    return series.asarray()[first].transpose(order)


def _samples(page: TiffPage) -> np.ndarray:
    """The page's samples as `(height, width, samples)`."""
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression not in _JPEG:
        across, down = page.subsampling or (2, 2)
        if (across, down) != (1, 1):
            return _subsampled(page, across, down)
    planes = page.asarray(squeeze=False)[:, 0]
    return np.moveaxis(planes, 0, 2).reshape(page.imagelength, page.imagewidth, -1)


def _subsampled(page: TiffPage, across: int, down: int) -> np.ndarray:
    """Unpacks blocks of luma that share one pair of chroma samples, which tifffile does not."""
    packed = page.planarconfig == PLANARCONFIG.CONTIG and page.predictor == 1
    if page.is_tiled or page.bitspersample != 8 or not packed:
        raise UnsupportedError(f"its layout of subsampled YCbCr is not supported; {_RESAVE}")
    rows, columns = -(-page.imagelength // down), -(-page.imagewidth // across)
    strips = page.parent.filehandle.read_segments(page.dataoffsets, page.databytecounts, sort=False)
    data = b"".join(tifffile.TIFF.DECOMPRESSORS[page.compression](x or b"") for x, _ in strips)
    blocks = np.frombuffer(data, np.uint8, rows * columns * (across * down + 2))
    blocks = blocks.reshape(rows, columns, -1)
    luma = blocks[..., :-2].reshape(rows, columns, down, across).swapaxes(1, 2)
    chroma = blocks[..., -2:].repeat(down, axis=0).repeat(across, axis=1)
    samples = np.dstack([luma.reshape(chroma.shape[:2]), chroma])
    return samples[: page.imagelength, : page.imagewidth]


def _interpret(page: TiffPage, samples: np.ndarray) -> tuple[np.ndarray, bool]:
    """The samples as grey or RGB with any other channels after, and whether the last is alpha."""
    count = _COLOUR_SAMPLES[page.photometric]
    if page.photometric == PHOTOMETRIC.PALETTE and samples.shape[2] == 1:
        return _palette(page)[samples[..., 0].astype(np.uint16)], False
    values = samples
    if samples.dtype.kind in "bu" and samples.itemsize <= 2:
        values = decoding.stretched(samples, 2**page.bitspersample - 1)
    colour, extras = values[..., :count], values[..., count:]
    # The colour map of a stack of channels only tints their display, so it is left unapplied.
    if page.photometric == PHOTOMETRIC.PALETTE and page.samplesperpixel > 1:
        colour = _palette(page, extras.dtype)[samples[..., 0].astype(np.uint16)]
    elif page.photometric == PHOTOMETRIC.MINISWHITE:
        colour = 1 - colour if colour.dtype.kind == "f" else ~colour
    elif page.photometric == PHOTOMETRIC.YCBCR and not _is_decoded_to_rgb(page):
        colour = _from_ycbcr(page, colour)

    kinds = list(page.extrasamples[: extras.shape[2]])
    if not kinds and page.photometric == PHOTOMETRIC.RGB and extras.shape[2] == 1:
        kinds = [EXTRASAMPLE.UNASSALPHA]  # OpenCV leaves the tag out of RGBA files.
    alpha = next((index for index, kind in enumerate(kinds) if kind in _ALPHAS), None)
    if alpha is not None:
        if kinds[alpha] == EXTRASAMPLE.ASSOCALPHA:
            colour = _straight(colour, extras[..., alpha, None])
        extras = np.dstack([np.delete(extras, alpha, axis=2), extras[..., alpha]])
    if page.photometric == PHOTOMETRIC.SEPARATED:
        colour = from_cmyk(colour)
    return np.dstack([colour, extras]) if extras.size else colour, alpha is not None


def _palette(page: TiffPage, dtype: np.dtype | None = None) -> np.ndarray:
    """The colour map as `(count, 1 or 3)`: in `dtype`, or else in the depth it was made from."""
    table = np.asarray(page.colormap, np.uint16).reshape(3, -1).T
    # Writers store an 8-bit value v as 257 v, as 256 v or, against the standard, as v.
    if table.max() < 256:
        table = table * np.uint16(257)
    elif not (table % 256).any():
        table = table // 256 * np.uint16(257)
    if dtype == np.uint8 or (dtype is None and not (table % 257).any()):
        table = np.rint(table / 257).astype(np.uint8)
    return table[:, :1] if is_grey(table) else table


def _is_decoded_to_rgb(page: TiffPage) -> bool:
    """Whether the JPEG decoder has already converted the page's YCbCr."""
    return page.compression in _JPEG and page.planarconfig == PLANARCONFIG.CONTIG


def _from_ycbcr(page: TiffPage, samples: np.ndarray) -> np.ndarray:
    def rationals(name: str, default: list[float]) -> np.ndarray:
        pairs = page.tags.valueof(name)
        return np.array(np.divide(pairs[::2], pairs[1::2]) if pairs else default, np.float32)

    white = full_scale(samples.dtype)
    middle = (white + 1) // 2
    weights = rationals("YCbCrCoefficients", [0.299, 0.587, 0.114])
    codes = rationals("ReferenceBlackWhite", [0, white, middle, white, middle, white])
    spans = np.array([white, middle - 1, middle - 1], np.float32) / (codes[1::2] - codes[::2])
    luma, blueness, redness = np.moveaxis((samples - codes[::2]) * spans, 2, 0)
    red = luma + redness * (2 - 2 * weights[0])
    blue = luma + blueness * (2 - 2 * weights[2])
    green = (luma - weights[0] * red - weights[2] * blue) / weights[1]
    return np.rint(np.dstack([red, green, blue])).clip(0, white).astype(samples.dtype)


def _straight(colour: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """Undoes premultiplication. Colour under an alpha of zero stays as stored."""
    white = 1 if colour.dtype.kind == "f" else np.iinfo(colour.dtype).max
    divided = colour * (white / np.where(alpha > 0, alpha, white))
    if colour.dtype.kind != "f":
        divided = np.rint(divided).clip(0, white)
    return divided.astype(colour.dtype)
