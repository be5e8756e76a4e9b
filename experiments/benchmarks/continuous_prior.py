"""Continuous FRAME as a prior, beside the Wiener filter, on a folder of grey exemplars.

    python -m experiments.benchmarks.continuous_prior --data FOLDER

Both learn from the left half of a picture, and restore the right half: from noise of deviation 0.1,
and from a Gaussian blur of 1.5 pixels under noise of 0.01. The blur wraps round the edges, as the
Wiener filter assumes, and 6 pixels at each edge are not scored. The Wiener filter gets whichever of
four smoothings of the periodogram is best on the picture that it restores.
"""

from collections.abc import Sequence
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from absl import app, flags
from scipy import ndimage, signal

import frame_jax as fj
from experiments.benchmarks.table import report

_DATA = flags.DEFINE_string("data", None, "A folder of PNG exemplars.", required=True)
_NAMES = flags.DEFINE_list("names", None, "Those to use, without extensions; by default all.")
_OUT = flags.DEFINE_string("out", None, "A folder for each truth beside its restorations.")

# The deviations of the blur, in pixels, and of the noise.
_TASKS = {"denoising": (0.0, 0.1), "deblurring": (1.5, 0.01)}


def psnr(image: np.ndarray, truth: np.ndarray) -> float:
    """In decibels, for values from 0 to 1."""
    return float(-10 * np.log10(np.square(image - truth)[6:-6, 6:-6].mean()))


def wiener(seen: np.ndarray, data: np.ndarray, blur: np.ndarray, noise: float) -> list[np.ndarray]:
    """`H S / (H^2 S + noise^2)` of the data, for each smoothing of the spectrum `S` of `seen`."""
    taper = np.outer(*(signal.windows.tukey(side, 0.2) for side in seen.shape))
    power = np.abs(np.fft.fft2((seen - seen.mean()) * taper)) ** 2 / np.square(taper).sum()
    spectra = [ndimage.gaussian_filter(power, width, mode="wrap") for width in (1, 2, 4, 8)]
    found = np.fft.fft2(data - seen.mean())
    gains = [blur * each / (blur**2 * each + noise**2) for each in spectra]
    return [(seen.mean() + np.fft.ifft2(found * each).real).clip(0, 1) for each in gains]


@jax.jit
def restore(
    model: fj.continuous.Model, data: jax.Array, blur: jax.Array, noise: float
) -> jax.Array:
    """The posterior mean."""

    def log_likelihood(image: jax.Array) -> jax.Array:
        blurred = jnp.fft.ifft2(jnp.fft.fft2(image[..., 0]) * blur).real
        return -jnp.square(blurred - data).sum() / (2 * noise**2)

    found = fj.continuous.posterior(jax.random.key(1), model, log_likelihood, data)
    return found.mean[..., 0].clip(0, 1)


def _gains(name: str, image: np.ndarray) -> list[float]:
    half = image.shape[1] // 2
    seen, truth = image[:, :half], image[:, -half:]
    model, _ = fj.continuous.fit(jax.random.key(0), seen)
    squares = np.add.outer(*(np.fft.fftfreq(side) ** 2 for side in truth.shape))
    gains, pictures = [], [truth]
    for task, (width, noise) in _TASKS.items():
        blur = np.exp(-2 * (np.pi * width) ** 2 * squares)
        data = np.fft.ifft2(np.fft.fft2(truth) * blur).real
        data += noise * np.random.default_rng(0).normal(size=data.shape)
        linear = max(wiener(seen, data, blur, noise), key=lambda x: psnr(x, truth))
        pictures += [data.clip(0, 1), linear, np.asarray(restore(model, data, blur, noise))]
        scores = [psnr(each, truth) for each in pictures[-2:]]
        print(f"{name}, {task}: Wiener {scores[0]:.2f} dB, ours {scores[1]:.2f} dB", flush=True)
        gains.append(scores[1] - scores[0])
    if _OUT.value:
        Path(_OUT.value).mkdir(parents=True, exist_ok=True)
        fj.write_image(Path(_OUT.value, f"{name}.png"), np.hstack(pictures))
    return gains


def main(_: Sequence[str]) -> None:
    """Prints each picture's scores, and then the gains over the Wiener filter."""
    images = {path.stem: fj.read_image(path) for path in sorted(Path(_DATA.value).glob("*.png"))}
    names = [x for x in images if images[x].shape[2] == 1 and x in (_NAMES.value or [x])]
    if not names:
        raise app.UsageError(f"{_DATA.value} holds no such grey PNG file.")
    table = np.array([_gains(name, images[name][..., 0]) for name in names])
    for task, gains in zip(_TASKS, table.T, strict=True):
        figure = f"{gains.mean():+.2f} dB; {gains.min():+.2f} dB"
        report(f"Continuous prior over Wiener, {task} {len(names)} textures: mean; worst", figure)


if __name__ == "__main__":
    app.run(main)
