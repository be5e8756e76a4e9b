"""Scores synthesised textures against their exemplar.

    python -m experiments.benchmarks.texture_score EXEMPLAR SAMPLE...

look    Distance between Gram matrices of ResNet-18 features (timm/resnet18.a1_in1k), over four
        depths. 0 is the exemplar itself; 1 is its pixels shuffled.
tone    Wasserstein distance between the pixel histograms, in 8-bit levels.
copied  Fraction of the sample's 32x32 windows that correlate above 0.95 with a window of the
        exemplar, flipped or turned too. A very regular texture scores above 0 honestly.
seam    Mean squared step across the wrap-around edge over that of the interior. About 1 for an
        image that tiles.

A yardstick only: the library never imports or optimises it. It needs the `studies` extra.
"""

import functools
import json
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from absl import app
from scipy import signal, stats

import frame_jax as fj

NETWORK = "timm/resnet18.a1_in1k"
_WINDOW = 32
_IMAGENET_MEAN, _IMAGENET_STD = np.array([[[[0.485, 0.456, 0.406]]], [[[0.229, 0.224, 0.225]]]])

Weights = dict[str, jax.Array]


def score(exemplar: np.ndarray, sample: np.ndarray) -> dict[str, float]:
    """All four measures, for `(height, width, channels)` images in [0, 1]."""
    exemplar, sample = _as_rgb(exemplar), _as_rgb(sample)
    return {
        "look": look(exemplar, sample),
        "tone": tone(exemplar, sample),
        "copied": copied(exemplar, sample),
        "seam": seam(sample),
    }


def look(exemplar: np.ndarray, sample: np.ndarray, network: str = NETWORK) -> float:
    """The distance between Gram matrices, relative to that of the exemplar's shuffled pixels."""
    exemplar, sample = _as_rgb(exemplar), _as_rgb(sample)
    shuffled = np.random.default_rng(1).permutation(exemplar.reshape(-1, 3)).reshape(exemplar.shape)
    grams = [_grams(_weights(network), image) for image in (exemplar, sample, shuffled)]
    ratios = [np.linalg.norm(s - e) / np.linalg.norm(n - e) for e, s, n in zip(*grams, strict=True)]
    return float(np.mean(ratios))


def tone(exemplar: np.ndarray, sample: np.ndarray) -> float:
    """The mean Wasserstein distance of the channels, in 8-bit levels."""
    channels = (image.reshape(-1, image.shape[2]).T for image in (exemplar, sample))
    return 255 * float(np.mean(list(map(stats.wasserstein_distance, *channels))))


def copied(exemplar: np.ndarray, sample: np.ndarray, windows: int = 64) -> float:
    """The fraction of the sample's windows that are found in the exemplar, in any of 8 poses."""
    source, target = exemplar.mean(2, dtype=float), sample.mean(2, dtype=float)
    box = np.ones((_WINDOW, _WINDOW))
    sums = signal.fftconvolve(source, box, "valid")
    squares = signal.fftconvolve(source**2, box, "valid")
    norms = np.sqrt(np.maximum(squares - sums**2 / box.size, 1e-9))
    corners = np.random.default_rng(2).integers(
        np.array(target.shape) - _WINDOW + 1, size=(windows, 2)
    )
    spectrum = np.fft.rfft2(source)
    best = []
    for y, x in corners:
        window = target[y : y + _WINDOW, x : x + _WINDOW]
        window = window - window.mean()
        window /= np.linalg.norm(window) + 1e-9
        poses = [np.rot90(side, turns) for side in (window, window.T) for turns in range(4)]
        matches = np.fft.irfft2(spectrum * np.fft.rfft2(poses, source.shape), source.shape)
        best.append((matches[:, _WINDOW - 1 :, _WINDOW - 1 :] / norms).max())
    return float(np.mean(np.array(best) > 0.95))


def seam(sample: np.ndarray) -> float:
    """The squared step across the wrap-around edges, over that between other lines."""
    ratios = []
    for axis in (0, 1):
        lines = ((sample - np.roll(sample, 1, axis)) ** 2).mean(axis=(1 - axis, 2))
        ratios.append(lines[0] / (lines[1:].mean() + 1e-12))
    return float(np.mean(ratios))


def _as_rgb(image: np.ndarray) -> np.ndarray:
    return image[..., :3] if image.shape[2] >= 3 else image[..., :1].repeat(3, axis=2)


@functools.cache
def _weights(network: str) -> Weights:
    try:
        from huggingface_hub import hf_hub_download
        from safetensors.numpy import load_file

        return jax.device_put(load_file(hf_hub_download(network, "model.safetensors")))
    except (ImportError, OSError) as error:
        fix = "pip install huggingface_hub and safetensors, and be online for its first use"
        raise fj.InputError(f"the measure `look` cannot load {network}; {fix}.") from error


def _convolve(
    weights: Weights, x: jax.Array, name: str, norm: str, stride: int = 1, *, pad: bool = True
) -> jax.Array:
    kernel = weights[f"{name}.weight"]
    margin = kernel.shape[-1] // 2 if pad else 0
    x = jax.lax.conv_general_dilated(
        x, kernel, (stride, stride), [(margin, margin)] * 2, precision="highest"
    )
    mean, variance, gain, bias = (
        weights[f"{norm}.{part}"][None, :, None, None]
        for part in ("running_mean", "running_var", "weight", "bias")
    )
    return (x - mean) / jnp.sqrt(variance + 1e-5) * gain + bias


def _block(weights: Weights, x: jax.Array, name: str, stride: int) -> jax.Array:
    depth = 3 if f"{name}.conv3.weight" in weights else 2
    y = x
    for i in range(1, depth + 1):
        y = _convolve(
            weights, y, f"{name}.conv{i}", f"{name}.bn{i}", stride if i == depth - 1 else 1
        )
        y = jax.nn.relu(y) if i < depth else y
    if f"{name}.downsample.0.weight" in weights:
        x = _convolve(weights, x, f"{name}.downsample.0", f"{name}.downsample.1", stride)
    return jax.nn.relu(x + y)


@jax.jit
def _grams(weights: Weights, image: jax.Array) -> list[jax.Array]:
    x = ((image - _IMAGENET_MEAN) / _IMAGENET_STD).transpose(2, 0, 1)[None]
    maps = [jax.nn.relu(_convolve(weights, x, "conv1", "bn1", 2, pad=False))]
    x = jax.lax.reduce_window(maps[0], -jnp.inf, jax.lax.max, (1, 1, 3, 3), (1, 1, 2, 2), "VALID")
    for layer in (1, 2, 3):
        block = 0
        while f"layer{layer}.{block}.conv1.weight" in weights:
            x = _block(weights, x, f"layer{layer}.{block}", 2 if layer > 1 and block == 0 else 1)
            block += 1
        maps.append(x)
    flat = [each[0, :, 1:-1, 1:-1].reshape(each.shape[1], -1) for each in maps]
    return [jnp.matmul(each, each.T, precision="highest") / each.shape[1] for each in flat]


def main(argv: Sequence[str]) -> None:
    """Prints one line of JSON for each sample."""
    if len(argv) < 3:
        raise app.UsageError("give an exemplar and at least one sample.")
    for path in argv[2:]:
        scores = score(fj.read_image(argv[1]), fj.read_image(path))
        print(json.dumps({"sample": path, **{name: round(x, 3) for name, x in scores.items()}}))


if __name__ == "__main__":
    app.run(main)
