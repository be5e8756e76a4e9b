"""Drawn stand-ins for the thesis's textures, which are not public. All lie on a torus."""

import dataclasses

import numpy as np

import frame_jax as fj

from .. import study

SIDE = 32
LEVELS = 4
NAMES = ("patches", "grid", "fur", "froth")
# What `stretch` does, for the findings.
CLIPPED = "clipped at its darkest and lightest 1 %"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(study.Settings):
    """The common settings, and the size and the levels of the textures."""

    side: int = study.flag(SIDE, "The side of the textures and the chains, in pixels.", least=16)
    levels: int = study.flag(LEVELS, "The number of grey levels.", least=2, most=256)


def exemplars(
    settings: Settings, names: tuple[str, ...] = NAMES, levels_flag: str = "levels"
) -> dict[str, np.ndarray]:
    """Textures at the settings' side and levels: the middle of `--images`, or else stand-ins."""
    side, levels = settings.side, settings.levels
    textures = {}
    for name, image in study.read_textures(settings.images, side).items():
        top, left = ((each - side) // 2 for each in image.shape)
        if image.size > side**2:
            study.note(
                name, f"cut from {study.size_of(image)} to its middle {side}x{side} (--side)"
            )
        study.note(name, f"{CLIPPED}; rounded to {levels} grey levels (--{levels_flag})")
        textures[name] = stretch(image[top : top + side, left : left + side])
    textures = textures or {name: draw(name, side) for name in names}
    return {name: quantise(each, levels) for name, each in textures.items()}


def draw(name: str, side: int = SIDE) -> np.ndarray:
    """A stand-in, in [0, 1]. Its features keep their size as `side` grows."""
    study.check_choice("the texture", name, NAMES)
    random = np.random.default_rng(NAMES.index(name))
    if name == "patches":
        return 0.5 + 0.5 * np.tanh(1.5 * _blurred_noise(random, side, 2.5, 2.5))
    if name == "grid":
        if side % 4:
            raise fj.InputError(f"side is {side}; use a multiple of 4, so that the grid tiles.")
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


def _blurred_noise(random: np.random.Generator, side: int, tall: float, wide: float) -> np.ndarray:
    waves = 2 * np.pi * np.fft.fftfreq(side)
    gain = np.exp(-((tall * waves[:, None]) ** 2 + (wide * waves[None]) ** 2) / 2)
    noise = np.fft.ifft2(np.fft.fft2(random.normal(size=(side, side))) * gain).real
    return (noise - noise.mean()) / noise.std()
