"""Every variant of the mixture model beside the Gaussian MRF, as in the mixture paper's figures.

`--images` takes colour textures; without any it draws a gingham. Each sample is scored by `look`,
which needs the `benchmarks` extra, and by how much of it is `copied`.
"""

import dataclasses

import jax
import numpy as np
from matplotlib.figure import Figure

import frame_jax as fj

from . import study
from .benchmarks import texture_score
from .study.textures import read_pictures

MRF = "Gaussian MRF"
_PAPER = fj.mixture.SampleOptions(balance=0, tile=False)
# Each variant's options, and its sampler's. The separate ones are the paper's own.
VARIANTS: dict[str, tuple[dict, fj.mixture.SampleOptions | None]] = {
    "pieces": ({}, None),
    "joint Gaussian": ({"pieces": False}, None),
    "joint discrete": ({"form": "discrete", "windows": 8192}, None),
    "joint Bernoulli": ({"form": "bernoulli"}, None),
    "separate Gaussian": ({"joint": False}, _PAPER),
    "separate discrete": ({"form": "discrete", "joint": False, "windows": 8192}, _PAPER),
    "separate Bernoulli": ({"form": "bernoulli", "joint": False}, _PAPER),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(study.Settings):
    """The common settings, with one seed, and a choice of variants."""

    seeds: int = study.flag(1, "How many times to repeat each run.")
    variants: tuple[str, ...] = study.flag(
        (), "The variants: by default all, or with --quick the first two.", choices=VARIANTS
    )


def gingham(side: int) -> np.ndarray:
    """Crossed red bands with a period of 16, on a grainy white."""
    band = np.arange(side) % 16 < 8
    dye = (band[:, None] * 0.45 + band[None] * 0.45)[..., None] * [0.3, 0.9, 0.9]
    grain = np.random.default_rng(0).normal(0, 0.02, dye.shape)
    return np.clip(0.92 - dye + grain, 0, 1).astype(np.float32)


def measure(settings: Settings, clock: study.Clock) -> study.Numbers:
    """For each texture and variant, each seed's scores."""
    names = settings.variants or (("pieces", "joint Gaussian") if settings.quick else VARIANTS)
    images = read_pictures(settings.images, 32)
    numbers: study.Numbers = {}
    keys = settings.keys()
    for texture, image in (images or {"gingham": gingham(64 if settings.quick else 256)}).items():
        numbers[texture] = {"pictures": {"exemplar": image}}
        for name in clock.each([MRF, *names], texture):
            samples = [_sample(name, image, key) for key in keys]
            numbers[texture]["pictures"][name] = samples[0]
            numbers[texture][name] = {
                "look": [texture_score.look(image, each) for each in samples],
                "copied": [texture_score.copied(image, each) for each in samples],
            }
    return numbers


def _sample(name: str, image: np.ndarray, key: jax.Array) -> np.ndarray:
    fit_key, sample_key = jax.random.split(key)
    if name == MRF:
        # The mixtures' samples keep to the exemplar's range, so this one is scored within it too.
        field = fj.mrf.fit_gaussian(image)
        return np.clip(
            np.asarray(fj.sample(sample_key, field, field.shape)), *np.array(field.limits)
        )
    options, sample_options = VARIANTS[name]
    model, _ = fj.mixture.fit(fit_key, image, options=fj.mixture.Options(**options))
    return np.asarray(fj.sample(sample_key, model, model.shape, options=sample_options))


def summarise(numbers: study.Numbers) -> list[str]:
    """Each variant's `look`, also as a fraction of the Gaussian MRF's."""
    return [
        f"{texture}, {name}: look {study.spread(x['look'])}, "
        f"{np.mean(x['look']) / np.mean(own[MRF]['look']):.2f} of the MRF's; "
        f"copied {study.spread(x['copied'], 2)}"
        for texture, own in numbers.items()
        for name, x in own.items()
        if name != "pictures"
    ]


def draw(numbers: study.Numbers) -> dict[str, Figure]:
    """The first seed's samples."""
    columns = max(len(own["pictures"]) for own in numbers.values())
    figure, axes = study.panels(len(numbers), columns, "", (2.2, 2.4))
    for panel in axes.flat:
        panel.set_axis_off()
    for row, own in zip(axes, numbers.values(), strict=True):
        for panel, (name, image) in zip(row, own["pictures"].items(), strict=False):
            study.show_picture(panel, image, name)
    return {"samples": figure}


STUDY = study.Study("mixtures", __doc__, measure, draw, summarise, Settings)
run = STUDY.run

if __name__ == "__main__":
    STUDY.main()
