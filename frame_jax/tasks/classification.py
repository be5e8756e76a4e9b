"""Names the texture of a picture, and finds pictures of a similar texture."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal, NamedTuple, get_args

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from frame_jax._base import (
    Callback,
    InputError,
    Progress,
    added,
    check_choice,
    check_key,
    check_kind,
    pytree,
    static,
)
from frame_jax._signal.exemplars import several
from frame_jax._signal.images import ImageLike
from frame_jax._signal.pictures import as_picture
from frame_jax._signal.scales import Scale, check_scales, joined
from frame_jax.tasks import descriptors, generative, ridge, wavelets

Method = Literal["scattering", "lbp", "lbp_invariant", "textons", "frame", "likelihood"]
Labels = tuple[str, ...]
METHODS = get_args(Method)
_LINEAR = METHODS[:3]
# The others are blind to brightness and contrast, and so to the scale of the values.
_USES_TONES = "scattering"


class Subject(NamedTuple):
    """The colours of a picture's middle, and the scale of its values."""

    pixels: np.ndarray
    scale: Scale


@pytree
class Classifier:
    """What `fit_classifier` learnt. `fj.save` and `fj.load` take it.

    Attributes:
        centres: For a linear method, the mean features. For `"textons"`, each class's histogram;
            for `"frame"`, the mean and the deviation of each class's energy.
        weights: For a linear method, those of the features; for `"textons"`, the dictionary.
        offsets: Added to the scores.
        sharpness: The factor that makes the scores' softmax a calibrated probability.
        models: One for each class, for `"frame"` and `"likelihood"`.
        labels: The names of the classes.
        method: See `fit_classifier`.
        scale: The values of the pictures that it learnt from.
    """

    centres: np.ndarray
    weights: np.ndarray
    offsets: np.ndarray
    sharpness: np.ndarray
    models: tuple[Any, ...]
    labels: tuple[str, ...] = static()
    method: Method = static()
    scale: Scale | None = added()

    def validate(self) -> None:
        """Raises `InputError` if the parts do not fit together."""
        check_choice("method", self.method, METHODS)
        for model in self.models:
            model.validate()
        check_kind("scale", self.scale or Scale.between(None, 0, 0), Scale, "tasks")
        probe = Subject(np.eye(descriptors.SMALLEST_SIDE)[..., None], Scale.between(None, 0, 0))
        if ranked(self, probe).keys() != set(self.labels):
            raise InputError("the classifier's labels do not fit its weights.")
        if not all(np.isfinite(each).all() for each in jax.tree.leaves(self)):
            raise InputError("the classifier has NaN or infinite values.")


def fit_classifier(
    key: PRNGKeyArray,
    examples: Mapping[str, Iterable[ImageLike]],
    *,
    method: Method = "scattering",
    callback: Callback | None = None,
) -> Classifier:
    """Learns to tell textures apart. The pictures may differ in size and in channels.

    Probabilities are calibrated on pictures that are held out in turn or, for `"frame"` and
    `"likelihood"`, on every third. A class with one picture is cut into four for that.

    Args:
        key: Source of the generative methods' randomness.
        examples: For each label, pictures of at least 16 pixels a side.
        method: `"scattering"`, a linear classifier of scattering coefficients and binary patterns
            at several zooms; `"lbp"` or `"lbp_invariant"`, of the patterns alone; the thesis's
            `"textons"` or `"frame"`; or `"likelihood"`, under a mixture of each class.
        callback: Called after each class is read.
    """
    check_key(key)
    check_choice("method", method, METHODS)
    if not isinstance(examples, Mapping) or len(examples) < 2:
        raise InputError("there are fewer than two classes; give pictures for two or more labels.")

    def named(label: str) -> Iterator[tuple[str, Subject]]:
        own = several(f"the class {label!r}", examples[label])
        return ((f"picture {k} of {label!r}", subject(x)) for k, x in enumerate(own))

    return from_subjects(key, {label: named(label) for label in examples}, method, callback)


def subject(image: ImageLike) -> Subject:
    """What a classifier takes from a picture."""
    picture = as_picture(image)
    return Subject(descriptors.middle(picture), Scale.of(picture))


def from_subjects(
    key: PRNGKeyArray, examples: Mapping[str, Any], method: Method, callback: Callback | None
) -> Classifier:
    """`fit_classifier`, from each class's subjects by their names, as a mapping or as pairs."""
    found, numbers, scales = [], [], dict[str, Scale]()
    for number, (label, pairs) in enumerate(examples.items()):
        named = dict(pairs)
        own = [each.pixels for each in named.values()]
        scales |= {name: each.scale for name, each in named.items()}
        if not own:
            raise InputError(f"the class {label!r} has no pictures; give it one, or drop it.")
        if len(own) == 1:
            own = _quarters(own[0])
        found += [describe(each, method) for each in own]
        numbers += [number] * len(own)
        if callback is not None:
            callback(Progress(number + 1, len(examples), str(label)))
    if method == _USES_TONES:
        check_scales(scales)
    labels = tuple(map(str, examples))
    result = from_descriptions(key, np.array(found), np.array(numbers), labels, method)
    return dataclasses.replace(result, scale=joined(scales.values()))


def classify(classifier: Classifier, image: ImageLike) -> dict[str, float]:
    """The probability of each label, the most likely first."""
    if not isinstance(classifier, Classifier):
        raise InputError(f"this is a {type(classifier).__name__}; give a `fit_classifier` result.")
    return ranked(classifier, subject(image))


def ranked(classifier: Classifier, own: Subject, name: str = "the image") -> dict[str, float]:
    """`classify`, for a picture that messages call by that name."""
    pixels, scale = own.pixels, classifier.scale
    if classifier.method == _USES_TONES:
        scale = scale or Scale.around(*np.asarray(classifier.centres)[-6:-4])
        check_scales({name: own.scale, "the training set": scale})
        # Unless some class is grey, having no colour says nothing of the class.
        pixels = pixels if scale.has_grey else wavelets.plain(pixels)
    found = probabilities(classifier, describe(pixels, classifier.method))
    return {classifier.labels[k]: float(found[k]) for k in np.argsort(-found, kind="stable")}


def search(query: ImageLike, images: Iterable[ImageLike]) -> np.ndarray:
    """The distance from the query's texture to each image's. It is blind to exposure."""
    own = descriptors.views(descriptors.middle(query))
    gaps = (descriptors.views(descriptors.middle(each)) - own for each in images)
    return np.array([np.sqrt(np.square(each).mean()) for each in gaps])


def describe(pixels: np.ndarray, method: Method) -> np.ndarray:
    """What a method sees of a picture."""
    if method == "scattering":
        views = descriptors.views(pixels)
        return np.hstack([views, np.tile(descriptors.tones(pixels), (len(views), 1))])
    if method in _LINEAR:
        found = [descriptors.patterns(pixels, radius, method != "lbp") for radius in (1, 2, 4)]
        return np.sqrt(np.hstack(found))[None]
    return generative.tiles(pixels)


def from_descriptions(
    key: PRNGKeyArray, found: np.ndarray, numbers: np.ndarray, labels: Labels, method: Method
) -> Classifier:
    """`fit_classifier`, from each picture's `describe` and the number of its label."""
    nothing, classes = np.zeros(0), range(len(labels))
    result = Classifier(nothing, nothing, np.zeros(len(labels)), np.ones(()), (), labels, method)
    if method in _LINEAR:
        centres, weights, offsets, held_out = ridge.fit(found, numbers)
        result = dataclasses.replace(result, centres=centres, weights=weights, offsets=offsets)
    elif method == "textons":
        textons = generative.fit_textons(key, [*found])
        rows = np.array([generative.texton_histogram(textons, each) for each in found])
        centres = np.array([rows[numbers == k].mean(axis=0) for k in classes])
        result = dataclasses.replace(result, centres=centres, weights=textons)
        counts = np.bincount(numbers)
        # Leaving a picture out moves its class's mean away by this factor.
        apart = np.where(numbers[:, None] == classes, counts / (counts - 1), 1)
        held_out = -np.square(rows[:, None] - centres).sum(axis=2) * apart**2
    else:
        is_held = np.concatenate([np.arange(count) % 3 == 1 for count in np.bincount(numbers)])
        fit = generative.fit_field if method == "frame" else generative.fit_mixture
        keys = [jax.random.fold_in(key, k) for k in classes]
        models = tuple(fit(keys[k], found[~is_held & (numbers == k)]) for k in classes)
        own = [[generative.energy(models[k], x) for x in found[numbers == k]] for k in classes]
        centres = np.array([(np.mean(each), np.std(each) + 1e-6) for each in own])
        result = dataclasses.replace(result, centres=centres, models=models)
        held_out, numbers = np.array([_scores(result, x) for x in found[is_held]]), numbers[is_held]
    return dataclasses.replace(result, sharpness=np.array(ridge.sharpness(held_out, numbers)))


def probabilities(classifier: Classifier, found: np.ndarray) -> np.ndarray:
    """`classify`, from a picture's `describe`, in the order of the labels."""
    return np.exp(ridge.log_softmax(float(classifier.sharpness) * _scores(classifier, found)))


def _scores(classifier: Classifier, found: np.ndarray) -> np.ndarray:
    centres, weights = np.asarray(classifier.centres), np.asarray(classifier.weights)
    if classifier.method in _LINEAR:
        offsets = np.asarray(classifier.offsets)
        return np.nan_to_num(found.mean(axis=0) - centres) @ weights + offsets
    if classifier.method == "textons":
        histogram = np.asarray(generative.texton_histogram(weights, found))
        return -np.square(histogram - centres).sum(axis=1)
    energies = np.array([generative.energy(model, found) for model in classifier.models])
    if classifier.method == "likelihood":
        return -energies
    return -np.abs(energies - centres[:, 0]) / centres[:, 1]


def _quarters(pixels: np.ndarray) -> list[np.ndarray]:
    rows, columns = (max(descriptors.SMALLEST_SIDE, side // 2) for side in pixels.shape[:2])
    return [pixels[y, x] for y in np.s_[:rows, -rows:] for x in np.s_[:columns, -columns:]]
