"""Drawn stand-ins for the thesis's textures, which are not public. All lie on a torus."""

import numpy as np

from experiments import study

SIDE = 32
LEVELS = 4
NAMES = ("patches", "grid", "fur", "froth")


def exemplars(settings: study.Settings, names: tuple[str, ...] = NAMES) -> dict[str, np.ndarray]:
    """32x32 textures at 4 levels: the middle of each of `--images`, or else the named stand-ins."""
    given = study.read_textures(settings.images, SIDE)
    textures = {name: _middle(each) for name, each in given.items()}
    textures = textures or {name: draw(name) for name in names}
    return {name: quantise(each) for name, each in textures.items()}


def draw(name: str, side: int = SIDE) -> np.ndarray:
    """A stand-in, in [0, 1]. Its features keep their size as `side`, a multiple of 32, grows."""
    study.check_choice("the texture", name, NAMES)
    random = np.random.default_rng(NAMES.index(name))
    if name == "patches":
        return 0.5 + 0.5 * np.tanh(1.5 * _blurred_noise(random, side, 2.5, 2.5))
    if name == "grid":
        profile = np.tile([1.0, 0.35, 0.0, 0.0], side // 4)
        lines = np.maximum.outer(profile, profile)
        return np.clip(lines + 0.12 * random.normal(size=lines.shape), 0, 1)
    if name == "fur":
        return np.clip(0.5 + 0.25 * _blurred_noise(random, side, 3, 0.6), 0, 1)
    return froth(random, side, 7)


def froth(random: np.random.Generator, side: int, bubble: float) -> np.ndarray:
    """Bright domes about `bubble` pixels across, with dark seams between them."""
    centres = random.uniform(0, side, (max(2, round((side / bubble) ** 2)), 2))
    nearest = np.full((2, side, side), 2.0 * bubble)
    reach = np.arange(-min(int(2 * bubble), side // 2), min(int(2 * bubble), side // 2))
    for y, x in centres:
        rows, columns = int(y) + reach[:, None], int(x) + reach[None]
        window = slice(None), rows % side, columns % side
        distances = np.hypot(rows - y, columns - x)[None]
        nearest[window] = np.sort(np.concatenate([nearest[window], distances]), axis=0)[:2]
    first, second = nearest
    return np.sqrt((second - first) / (second + first + 1e-9))


def quantise(image: np.ndarray, levels: int = LEVELS) -> np.ndarray:
    """The nearest of `levels` greys, evenly spaced over [0, 1]."""
    return (np.rint(np.clip(image, 0, 1) * (levels - 1)) / (levels - 1)).astype(np.float32)


def stretch(image: np.ndarray) -> np.ndarray:
    """Spreads all but the darkest and the brightest 1 % over [0, 1], so that 4 levels show it."""
    low, high = np.quantile(image, [0.01, 0.99])
    return np.clip((image - low) / (high - low), 0, 1) if high > low else image


def _middle(image: np.ndarray) -> np.ndarray:
    top, left = ((side - SIDE) // 2 for side in image.shape)
    return stretch(image[top : top + SIDE, left : left + SIDE])


def _blurred_noise(random: np.random.Generator, side: int, tall: float, wide: float) -> np.ndarray:
    waves = 2 * np.pi * np.fft.fftfreq(side)
    gain = np.exp(-((tall * waves[:, None]) ** 2 + (wide * waves[None]) ** 2) / 2)
    noise = np.fft.ifft2(np.fft.fft2(random.normal(size=(side, side))) * gain).real
    return (noise - noise.mean()) / noise.std()
