"""Stand-ins for the paper's pictures, drawn on a torus from fixed seeds."""

from collections.abc import Iterable

import numpy as np

from ..study import note, read_textures, shrink, size_of

SIDE = 240
FABRIC_PERIODS = 8, 6

LARGEST, SMALLEST = 256, 80
LARGEST_HELP = "A picture of --images is shrunk and cut to at most this many pixels a side."


def fur() -> np.ndarray:
    """Fine slanted hairs, in longer tufts."""
    rng = np.random.default_rng(0)
    return stretched(_noise(rng, 5, 0.7, 30) + 0.8 * _noise(rng, 10, 2.2, 30))


def mud() -> np.ndarray:
    """A few bright puddles in rough dark ground."""
    rng = np.random.default_rng(1)
    puddles = np.clip(3 * (_noise(rng, 2.8, 1.8) - 1.5), 0, 1)
    return stretched(_noise(rng, 1.2, 0.8) * (1 - puddles) + 7 * puddles)


def cheetah() -> np.ndarray:
    """Dark blobs, about evenly spaced, on a light coat."""
    rng = np.random.default_rng(2)
    y, x = np.mgrid[:13, :13] - 6
    spots = scattered(np.hypot(y, x) < 3.6, SIDE, 170)
    ragged = _blurred(spots, 1.2, 1.2) + 0.1 * _noise(rng, 1.5, 1.5)
    return stretched(0.5 * _noise(rng, 0.8, 0.8) - 2 * np.tanh(5 * (ragged - 0.4)))


def fabric() -> np.ndarray:
    """Crossed threads, with `FABRIC_PERIODS` along the rows and down the columns."""
    across, down = (np.cos(2 * np.pi * np.arange(SIDE) / period) for period in FABRIC_PERIODS)
    return stretched(
        across[None] + down[:, None] + 0.3 * _noise(np.random.default_rng(3), 0.7, 0.7)
    )


def scattered(mask: np.ndarray, side: int, count: int) -> np.ndarray:
    """Drops `count` copies of a mask at random, each clear of the squares of those before."""
    rng = np.random.default_rng(4)
    image, free = np.zeros((side, side), np.float32), np.ones((side, side), bool)
    own, near = np.arange(len(mask)), np.arange(1 - len(mask), len(mask))
    for _ in range(count):
        y, x = rng.choice(np.argwhere(free))
        image[np.ix_((y + own) % side, (x + own) % side)] = mask
        free[np.ix_((y + near) % side, (x + near) % side)] = False
    return image


def from_files(paths: Iterable[str], largest: int = LARGEST) -> dict[str, np.ndarray]:
    """The user's textures, shrunk by a whole factor and cropped to at most `largest` a side."""
    found = {}
    for name, image in read_textures(paths, SMALLEST).items():
        small = shrink(image, factor := -(-min(image.shape) // largest))
        found[name] = stretched(small[:largest, :largest])
        if factor > 1:
            note(name, f"shrunk {factor} times, from {size_of(image)} (--largest)")
        if max(small.shape) > largest:
            note(name, f"cut to its top left {size_of(found[name])} (--largest)")
        note(name, "clipped at its darkest and lightest 0.5 %")
    return found


def stretched(image: np.ndarray) -> np.ndarray:
    """Spreads all but the extreme 0.5 % at each end over [0, 1]."""
    low, high = np.quantile(image, [0.005, 0.995])
    if low == high:
        low, high = image.min(), image.max()
    return np.clip((image - low) / (high - low or 1), 0, 1).astype(np.float32)


def file_name(name: str, place: int) -> str:
    """A texture's name, or its place if the name, which may be a path, cannot be in a file's."""
    return name if name.replace("_", "").replace("-", "").isalnum() else f"texture{place}"


def _noise(rng: np.random.Generator, along: float, across: float, angle: float = 0) -> np.ndarray:
    smooth = _blurred(rng.normal(size=(SIDE, SIDE)), along, across, angle)
    return smooth / smooth.std()


def _blurred(image: np.ndarray, along: float, across: float, angle: float = 0) -> np.ndarray:
    waves = 2 * np.pi * np.fft.fftfreq(SIDE)
    turned = (waves[None] + 1j * waves[:, None]) * np.exp(-1j * np.radians(angle))
    gain = np.exp(-((along * turned.real) ** 2 + (across * turned.imag) ** 2) / 2)
    return np.fft.ifft2(np.fft.fft2(image) * gain).real
