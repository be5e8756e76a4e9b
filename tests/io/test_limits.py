"""Sizes past the limits are refused from a header, before anything is allocated."""

import io
import struct
import zlib

import jax
import numpy as np
import pytest
import tifffile
from PIL import Image

import frame_jax as fj

WIDTH, HEIGHT = 20_001, 10_000


def saved(form):
    buffer = io.BytesIO()
    Image.new("L", (24, 8)).save(buffer, form)
    return buffer.getvalue()


def png():
    header = b"IHDR" + struct.pack(">II", WIDTH, HEIGHT) + saved("PNG")[24:29]
    return saved("PNG")[:12] + header + struct.pack(">I", zlib.crc32(header)) + saved("PNG")[33:]


def resized(form, layout, size=(WIDTH, HEIGHT)):
    order = -1 if form == "JPEG" else 1
    old, new = (struct.pack(layout, *each[::order]) for each in ((24, 8), size))
    return saved(form).replace(old, new)


def npy():
    buffer = io.BytesIO()
    header = {"descr": "|u1", "fortran_order": False, "shape": (HEIGHT, WIDTH)}
    np.lib.format.write_array_header_1_0(buffer, header)
    return buffer.getvalue()


def tiff():
    buffer = io.BytesIO()
    tifffile.imwrite(buffer, np.zeros((8, 24), np.uint8), metadata=None)
    buffer.seek(0)
    with tifffile.TiffFile(buffer) as file:
        for name, side in (("ImageWidth", WIDTH), ("ImageLength", HEIGHT)):
            file.pages[0].tags[name].overwrite(side)
    return buffer.getvalue()


CLAIMS = {
    "png": png,
    "npy": npy,
    "tif": tiff,
    "pgm": lambda: f"P5 {WIDTH} {HEIGHT} 255\n".encode(),
    "jpg": lambda: resized("JPEG", ">HH"),
    "gif": lambda: resized("GIF", "<HH"),
    "tga": lambda: resized("TGA", "<HH"),
    "bmp": lambda: resized("BMP", "<ii"),
}


@pytest.mark.parametrize("suffix", CLAIMS)
def test_a_picture_over_200_megapixels_is_refused_from_its_header(tmp_path, suffix):
    path = tmp_path / f"huge.{suffix}"
    path.write_bytes(CLAIMS[suffix]())
    limit = Image.MAX_IMAGE_PIXELS
    with pytest.raises(fj.InputError, match=r"20001x10000, over the limit of 200 megapixels"):
        fj.read_image(path)
    assert limit == Image.MAX_IMAGE_PIXELS


def test_pillow_s_lower_limit_does_not_apply(tmp_path, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    (tmp_path / "small.jpg").write_bytes(saved("JPEG"))
    assert fj.read_image(tmp_path / "small.jpg").shape == (8, 24, 1)


@pytest.mark.parametrize("family", [fj.multiscale, fj.frame, fj.nested, fj.mixture])
def test_such_an_array_is_not_learnt(family):
    with pytest.raises(fj.InputError, match="200 megapixels"):
        family.fit(jax.random.key(0), np.broadcast_to(np.float32(0), (HEIGHT, WIDTH)))


def test_a_sample_over_16384_squared_is_refused():
    for draw, source in ((fj.sample, fj.mrf.ising(0.3)), (fj.classic.quilt, np.eye(16))):
        with pytest.raises(fj.InputError, match="limit of 16384x16384"):
            draw(jax.random.key(0), source, (16384, 16385))
