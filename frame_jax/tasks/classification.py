"""Names the texture of a picture."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal, NamedTuple, get_args

import jax
import numpy as np
import scipy
from jaxtyping import PRNGKeyArray

from frame_jax._base import (
    Callback,
    InputError,
    Progress,
    check_choice,
    check_key,
    check_kind,
    pytree,
    refuse_tracing,
    static,
)
from frame_jax._signal.exemplars import several
from frame_jax._signal.images import ImageLike
from frame_jax._signal.pictures import as_picture
from frame_jax._signal.scales import ANY_SCALE, Scale, check_scales, joined
from frame_jax.tasks import discriminant, generative, pictures
from frame_jax.tasks.features import descriptor, patterns

Method = Literal["scattering", "lbp", "lbp_invariant", "textons", "frame", "likelihood"]
Labels = tuple[str, ...]
METHODS = get_args(Method)
_LINEAR = METHODS[:3]
# The others are blind to brightness and contrast, and so to the scale of the values.
_USES_TONES = "scattering"
TONES, HUES = 6, 4
# The choices for cross-validation: the factor from each scale to the next, and that on the tones.
_EMPHASES = (descriptor.DECAY, 1), (0.5, 1), (0.9, 1), (descriptor.DECAY, 8)
# Differences between a picture's quarters, which show how its features vary by chance.
_CONTRASTS = np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]], np.float32) / 7


class Subject(NamedTuple):
    """The colours of a picture's middle, and the scale of its values."""

    pixels: np.ndarray
    scale: Scale


class Query(NamedTuple):
    """All that is kept of a picture until it is classified."""

    features: np.ndarray
    scale: Scale
    is_grey: bool


@pytree
class Classifier:
    """What `fit_classifier` learnt. `fj.save` and `fj.load` take it.

    Attributes:
        centres: For a linear method, the mean features. For `"textons"`, each class's histogram;
            for `"frame"`, the mean and the deviation of each class's energy.
        weights: For a linear method, the weights of the features. For `"textons"`, the dictionary
            of textons.
        offsets: A constant for each class, which is added to its score.
        sharpness: The factor that makes the scores' softmax a calibrated probability.
        models: For the methods `"frame"` and `"likelihood"`, a model of each class. Otherwise it is
            empty.
        labels: The names of the classes.
        method: The `method` that was given to `fit_classifier`.
        scale: The range of the pixel values that it learnt from, against which later pictures are
            checked.
    """

    centres: np.ndarray
    weights: np.ndarray
    offsets: np.ndarray
    sharpness: np.ndarray
    models: tuple[Any, ...]
    labels: tuple[str, ...] = static()
    method: Method = static()
    scale: Scale = static(default=ANY_SCALE)

    def _features(self, pixels: np.ndarray) -> np.ndarray:
        return features(pixels, self.method)

    def validate(self) -> None:
        """Raises `InputError` if the parts do not fit together."""
        check_choice("method", self.method, METHODS)
        for model in self.models:
            model.validate()
        check_kind("scale", self.scale, Scale, "tasks")
        probe = Subject(np.eye(pictures.SMALLEST_SIDE)[..., None], ANY_SCALE)
        if ranked(self, as_query(probe, self)).keys() != set(self.labels):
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

    Settings are chosen, and probabilities are calibrated, on pictures that are held out in turn or,
    for `"frame"` and `"likelihood"`, on every third. A class with one picture is cut into four.

    Args:
        key: Source of the generative methods' randomness.
        examples: For each label, pictures of at least 16 pixels a side. They are taken one at a
            time, so a generator that reads files needs little memory.
        method: `"scattering"` is a linear discriminant of the features of `describe` and of the
            picture's tones. `"lbp"` and `"lbp_invariant"` are linear discriminants of
            `binary_patterns` alone. `"textons"`, which compares histograms of textons, and
            `"frame"`, which compares energies under a FRAME model of each class, are from the
            thesis. `"likelihood"` uses the likelihood under a mixture model of each class.
        callback: A function that is called with a `Progress` after each class is read.
    """
    refuse_tracing(key)
    check_key(key)
    check_choice("method", method, METHODS)
    if not isinstance(examples, Mapping) or len(examples) < 2:
        raise InputError("there are fewer than two classes; give pictures for two or more labels.")

    def named(label: str) -> Iterator[tuple[str, Subject]]:
        own = several(f"the class {label!r}", examples[label])
        return ((f"picture {k} of {label!r}", subject(x)) for k, x in enumerate(own))

    classes = [(str(label), named(label)) for label in examples]
    return from_subjects(key, classes, len(classes), method, callback)


def subject(image: ImageLike) -> Subject:
    """What a classifier takes from a picture."""
    picture = as_picture(image)
    return Subject(pictures.middle(picture), Scale.of(picture))


def from_subjects(
    key: PRNGKeyArray,
    classes: Iterable[tuple[str, Iterable[tuple[str, Subject]]]],
    count: int,
    method: Method,
    callback: Callback | None,
) -> Classifier:
    """`fit_classifier`, from about `count` labels, each with its subjects and their names."""
    found, numbers, labels, scales = [], list[int](), list[str](), dict[str, Scale]()
    for label, named in classes:
        for pixels in _at_least_two(label, named, scales):
            found.append(features(pixels, method))
            numbers.append(len(labels))
        labels.append(label)
        if callback is not None:
            callback(Progress(len(labels), count, label))
    if len(labels) < 2:
        raise InputError("fewer than two classes have a picture that can be read; add some.")
    if method == _USES_TONES:
        check_scales(scales)
    rows = np.array(found)
    found.clear()
    result = from_features(key, rows, np.array(numbers), tuple(labels), method)
    return dataclasses.replace(result, scale=joined(scales.values()))


def _at_least_two(
    label: str, named: Iterable[tuple[str, Subject]], scales: dict[str, Scale]
) -> Iterator[np.ndarray]:
    """The pixels of a class's subjects, or the quarters of its only one. Adds to the `scales`."""
    rest = iter(named)
    if not (first := [*itertools.islice(rest, 2)]):
        raise InputError(f"the class {label!r} has no pictures; give it one, or drop it.")
    for name, each in itertools.chain(first, rest):
        scales[name] = each.scale
        yield from [each.pixels] if len(first) > 1 else _quarters(each.pixels)


def classify(classifier: Classifier, image: ImageLike) -> dict[str, float]:
    """The probability of each label, the most likely first.

    Args:
        classifier: The result of `fit_classifier`.
        image: A picture of at least 16 pixels a side, which belongs to one of the classes.
    """
    if not isinstance(classifier, Classifier):
        raise InputError(f"this is a {type(classifier).__name__}; give a `fit_classifier` result.")
    return ranked(classifier, as_query(subject(image), classifier))


def as_query(own: Subject, classifier: Classifier | Method) -> Query:
    """Describes a picture for a classifier, or for one of that method that is yet to be fitted."""
    if isinstance(classifier, Classifier):
        method, found = classifier.method, classifier._features(own.pixels)
    else:
        method, found = classifier, features(own.pixels, classifier)
    is_grey = pictures.plain(own.pixels).shape[2] == 1
    return Query(found[:1].copy() if method in _LINEAR else found, own.scale, is_grey)


def ranked(classifier: Classifier, query: Query, name: str = "the image") -> dict[str, float]:
    """`classify`, for a picture that messages call by that name."""
    own = query.features.copy()
    if classifier.method == _USES_TONES:
        check_scales({name: query.scale, "the training set": classifier.scale})
        # Unless some class is grey, having no colour says nothing of the class.
        if query.is_grey and not classifier.scale.has_grey:
            own[:, -HUES:] = np.nan
    found = probabilities(classifier, own)
    return {classifier.labels[k]: float(found[k]) for k in np.argsort(-found, kind="stable")}


def features(pixels: np.ndarray, method: Method) -> np.ndarray:
    """What a method sees of a picture: rows for `discriminant.fit`, or else grey tiles."""
    if method == "scattering":
        whole, *quarters = descriptor.of_parts(pixels).reshape(5, -1)
        noise = np.pad(_CONTRASTS @ quarters, [(0, 0), (0, TONES)])
        return np.vstack([np.hstack([whole, tones(pixels)]), noise], dtype=np.float32)
    if method in _LINEAR:
        grey = pictures.plain(pixels).mean(axis=2)
        found = [patterns.histogram(grey, radius, method != "lbp") for radius in (1, 2, 4)]
        return np.sqrt(np.hstack(found))[None]
    return generative.tiles(pixels)


def from_features(
    key: PRNGKeyArray, found: np.ndarray, numbers: np.ndarray, labels: Labels, method: Method
) -> Classifier:
    """`fit_classifier`, from each picture's `features` and the number of its label, in order."""
    nothing, classes = np.zeros(0), range(len(labels))
    result = Classifier(nothing, nothing, np.zeros(len(labels)), np.ones(()), (), labels, method)
    if method in _LINEAR:
        linear, sharpness = _fit_linear(found, numbers, method)
        return dataclasses.replace(result, **linear._asdict(), sharpness=np.array(sharpness))
    if method == "textons":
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
    sharpness, _ = discriminant.calibrated(held_out, numbers)
    return dataclasses.replace(result, sharpness=np.array(sharpness))


def _fit_linear(
    rows: np.ndarray, numbers: np.ndarray, method: Method
) -> tuple[discriminant.Linear, float]:
    units, emphases = np.ones(rows.shape[2], np.float32), [np.ones(rows.shape[2])]
    if method == _USES_TONES:
        # The other features are logarithms, so the tones count in proportion to the usual level.
        level = np.abs(rows[:, 0, -TONES:-HUES]).sum(axis=1).mean(dtype=float)
        units[-TONES:] = 2 / max(level, 1e-30)
        scales = np.arange(descriptor.SCALES).repeat(descriptor.FEATURES_A_SCALE)
        emphases = [np.append(decay**scales, [gain] * TONES) for decay, gain in _EMPHASES]
    (centres, weights, offsets), sharpness = discriminant.fit(rows * units, numbers, emphases)
    return discriminant.Linear(centres / units, weights * units[:, None], offsets), sharpness


def probabilities(classifier: Classifier, found: np.ndarray) -> np.ndarray:
    """`classify`, from a picture's `features`, in the order of the labels."""
    scores = _scores(classifier, found).astype(float)
    return scipy.special.softmax(float(classifier.sharpness) * scores)


def _scores(classifier: Classifier, found: np.ndarray) -> np.ndarray:
    centres, weights = np.asarray(classifier.centres), np.asarray(classifier.weights)
    if classifier.method in _LINEAR:
        offsets = np.asarray(classifier.offsets)
        return discriminant.Linear(centres, weights, offsets).scores(found[0])
    if classifier.method == "textons":
        histogram = np.asarray(generative.texton_histogram(weights, found))
        return -np.square(histogram - centres).sum(axis=1)
    energies = np.array([generative.energy(model, found) for model in classifier.models])
    if classifier.method == "likelihood":
        return -energies
    return -np.abs(energies - centres[:, 0]) / centres[:, 1]


def tones(pixels: np.ndarray) -> np.ndarray:
    """The mean and the deviation of the brightness and of two hues. Those of grey are NaN."""
    grey = pixels.mean(axis=2, dtype=float)
    hues = [pixels[..., k] - grey if pixels.shape[2] >= 3 else np.full(1, np.nan) for k in (0, 2)]
    return np.array([(each.mean(), each.std()) for each in (grey, *hues)]).ravel()


def _quarters(pixels: np.ndarray) -> list[np.ndarray]:
    rows, columns = (max(pictures.SMALLEST_SIDE, side // 2) for side in pixels.shape[:2])
    return [pixels[y, x] for y in np.s_[:rows, -rows:] for x in np.s_[:columns, -columns:]]
