"""Whether default fits keep their texture: exact chains from a sample, from noise and from blanks.

Each exemplar is the middle 128x128 pixels of a page of Brodatz's album at half its size. No setting
was chosen on an even number. A distance is that of the histograms of a Gabor bank whose periods and
angles no model has seen.

A chain that does not reach the texture is in another phase, or is slow. It then has a contest with
the texture: each fills half of a torus, and the more probable phase gains on the other.
"""

import time
from pathlib import Path

import jax
import numpy as np
from absl import app, flags
from PIL import Image

import frame_jax as fj
from experiments.benchmarks import texture_score
from experiments.benchmarks.histogram_distance import distances
from experiments.benchmarks.table import report

_DATA = flags.DEFINE_string("data", None, "The folder of D1.png to D112.png.", required=True)
_FAMILIES = flags.DEFINE_list("families", ["frame", "nested"], "The models to fit.")
_NUMBERS = flags.DEFINE_list(
    "numbers", [str(x + x % 2) for x in range(4, 113, 7)], "The numbers of the textures."
)
_SWEEPS = flags.DEFINE_integer("sweeps", 1000, "Exact sweeps from the default sample.", 1)
_SAMPLER = flags.DEFINE_enum("sampler", None, ["gibbs", "surrogate"], "By default the faster.")
_OTHERS = flags.DEFINE_integer("other_sweeps", 200, "The most sweeps from each other start.", 0)
_OUT_DIR = flags.DEFINE_string("out_dir", "out/holding", "Where the models and pictures go.")

_SIDE, _STRIDE, _CONTEST_SWEEPS = 128, 100, 100
# The rise of the distance that counts as leaving, and the gain of a share that counts as winning.
_RISE, _GAIN = 0.04, 0.1


def exemplar_of(number: str) -> np.ndarray:
    """The middle of a page at half its size."""
    page = Image.open(Path(_DATA.value) / f"D{number}.png").convert("L")
    half = np.asarray(page.resize([side // 2 for side in page.size], Image.Resampling.LANCZOS))
    top, left = (np.array(half.shape) - _SIDE) // 2
    return half[top : top + _SIDE, left : left + _SIDE, None]


def swept(key: jax.Array, model: fj.frame.Model, image: np.ndarray, sweeps: int) -> np.ndarray:
    """The image after exact sweeps with the potentials frozen."""
    options = fj.frame.SampleOptions(sweeps=sweeps, sampler=_SAMPLER.value)  # type: ignore[arg-type]
    return np.asarray(fj.sample(key, model, image.shape[:2], init=image, options=options))


def gain(key: jax.Array, model: fj.frame.Model, texture: np.ndarray, other: np.ndarray) -> float:
    """How much the other phase's share of the histograms grows in a contest with the texture."""
    start = np.vstack([texture[: _SIDE // 2], other[_SIDE // 2 :]])
    images = texture, other, start, swept(key, model, start, _CONTEST_SWEEPS)
    own, theirs, before, after = (np.ravel(fj.frame.histograms(model, x)) for x in images)
    return float((after - before) @ (theirs - own) / np.square(theirs - own).sum())


def judge(family: str, number: str) -> dict:
    """Fits one texture, prints and draws its chains, and gives their figures."""
    exemplar, keys = exemplar_of(number), iter(jax.random.split(jax.random.key(0), 999))
    began = time.perf_counter()
    model, _ = getattr(fj, family).fit(next(keys), exemplar)
    seconds, palette = time.perf_counter() - began, np.asarray(model.palette)
    quantised = palette[np.abs(exemplar / 255 - palette[:, 0]).argmin(axis=2)]

    def distance(image: np.ndarray) -> float:
        return float(distances(quantised, [image], palette=palette)[0])

    sample = np.asarray(fj.sample(next(keys), model, (_SIDE, _SIDE)))
    later = swept(next(keys), model, sample, _SWEEPS.value)
    first, last, images = distance(sample), distance(later), [quantised, sample, later]
    ends: list[str] = []
    line = f"{family} D{number}: fit {seconds:.0f} s; sample {first:.3f}, then {last:.3f}"
    noise = np.random.default_rng(0).integers(len(palette), size=(_SIDE, _SIDE))
    starts = {"noise": noise, "dark": 0 * noise, "light": 0 * noise + len(palette) - 1}
    for name, levels in starts.items() if _OTHERS.value else ():
        image, end = palette[levels], "texture"
        for _ in range(-(-_OTHERS.value // _STRIDE)):
            image = swept(next(keys), model, image, _STRIDE)
            if distance(image) <= np.clip(last, first, first + _RISE) + _RISE:
                break
        else:
            end = "winning" if gain(next(keys), model, later, image) > _GAIN else "not winning"
        rise = float(fj.energy(model, image) - fj.energy(model, later)) / _SIDE**2
        line += f"; {name} {distance(image):.3f}, energy {rise:+.2f}, {end}"
        images, ends = [*images, image], [*ends, end]
    looks = [texture_score.look(quantised, x) for x in (sample, later)]
    print(f"{line}; look {looks[0]:.3f}, then {looks[1]:.3f}", flush=True)
    stem = Path(_OUT_DIR.value) / f"{family}_D{number}"
    fj.write_image(stem.with_suffix(".png"), np.hstack(images))
    fj.save(stem.with_suffix(".npz"), model)
    return {"rise": last - first, "ends": ends, "looks": looks}


def main(_: list[str]) -> None:
    """Prints a line for each fit, and the rows of each family."""
    Path(_OUT_DIR.value).mkdir(parents=True, exist_ok=True)
    for family in _FAMILIES.value:
        found = [judge(family, number) for number in _NUMBERS.value]
        rises, ends = np.array([x["rise"] for x in found]), [y for x in found for y in x["ends"]]
        report(f"{family}: rises of at most {_RISE}", f"{(rises <= _RISE).sum()} of {len(rises)}")
        report(f"{family}: median rise; largest", f"{np.median(rises):.3f}; {rises.max():.3f}")
        counts = "; ".join(str(ends.count(x)) for x in ("texture", "not winning", "winning"))
        report(f"{family}: other starts in the texture; elsewhere; elsewhere and winning", counts)
        looks = np.mean([x["looks"] for x in found], axis=0)
        report(f"{family}: `look` of the sample; after the sweeps", "{:.3f}; {:.3f}".format(*looks))


if __name__ == "__main__":
    app.run(main)
