"""Fits a conditional pyramid, an octave at a time from the finest."""

import concurrent.futures
import dataclasses
import math
from collections.abc import Generator, Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from frame_jax._base import (
    Callback,
    History,
    as_seed,
    check_key,
    check_kind,
    checkpoints,
    host_generator,
    parallel,
    pytree,
    refuse_tracing,
)
from frame_jax._signal.exemplars import OneOrMany, prepare
from frame_jax.conditional import examples, learning, network
from frame_jax.conditional.examples import TAUGHT_OCTAVES, Picture
from frame_jax.conditional.model import MOST_OCTAVES, Levels, Model, Octave
from frame_jax.conditional.options import Options

_LARGEST_SIDE = 2048
# In a smooth field, the means of neighbouring squares of 8x8 pixels correlate by more than this.
_SMOOTH = 0.75
# The windows from which an octave of a grey picture learns. With more channels there are fewer.
_MOST_WINDOWS = 2**17
# The teacher's share of the windows of the octave below the top, and of the top.
_TAUGHT = 0.6, 0.9
# An octave ends once its held-out score has been worse than its best, by this many bits a pixel,
# for so many rounds. The weights with the very best score are less settled, and look worse.
_TOLERANCE, _PATIENCE = 0.015, 5


@pytree
class Checkpoint(checkpoints.Checkpoint):
    """A fit between two rounds of steps.

    Attributes:
        octaves: Those that are finished.
        arrays: The leaves of the state of the learner.
        log: For each round, its octave, its steps, and its training and held-out bits a pixel.
    """

    octaves: tuple[Octave, ...]
    arrays: tuple[np.ndarray, ...]
    log: np.ndarray


def fit(
    key: PRNGKeyArray,
    image: OneOrMany,
    *,
    options: Options | None = None,
    valid: OneOrMany | None = None,
    callback: Callback | None = None,
    resume: Checkpoint | None = None,
    devices: parallel.Devices | None = None,
) -> tuple[Model, History]:
    """Learns a conditional pyramid by maximum likelihood.

    A tenth of each octave's windows is held out. The octave stops once its score on those has
    worsened, and keeps its weights from before then. By default the two coarsest octaves also learn
    from a sample of the multiscale model, since an exemplar has few coarse windows.

    Args:
        key: Chooses the first weights, the windows and the teacher's sample.
        image: One exemplar, or a list of exemplars of one texture, with any number of channels. It
            needs at least 24x24 pixels, and more without the teacher or with further octaves. Of
            one with a side over 2048, the middle is used.
        options: The settings of the fit. None stands for `Options()`.
        valid: For each exemplar, a mask that is True where it may be learnt from. By default, all
            pixels that have data and are not fully transparent are used.
        callback: A function that is called with a `Progress` after every 100 steps. Its `state` is
            a `Checkpoint`.
        resume: A checkpoint of a fit with the same other arguments. The fit continues from it, and
            gives the same model as if it had not been interrupted.
        devices: The devices, such as `jax.devices()`, that share each batch.

    Returns:
        The model and a history, which has an entry for every 100 steps: the `"octave"`, the
        `"step"` within it, and what that octave adds to the code length of a pixel, as
        `"training_bits"` and `"held_out_bits"`.

    Raises:
        InputError: If an exemplar is malformed or too small, or `resume` is of another fit.
    """
    refuse_tracing(key, image, valid)
    check_key(key)
    check_kind("options", options := options or Options(), Options, "conditional")
    shared, whole = parallel.as_devices(devices), prepare(image, valid)
    whole.require()
    exemplars = examples.without_wild_pixels(whole.cropped(_LARGEST_SIDE))
    pixels = exemplars.pixels(2**22)
    levels = examples.levels_of(exemplars, pixels)
    origin, unit = np.asarray(levels.origin), np.asarray(levels.unit)
    pictures = [((x - origin) / unit, y) for x, y in exemplars.masked]
    octaves = options.octaves or octaves_for(pictures, options.teacher)
    settings = dataclasses.replace(options, octaves=octaves)
    # An exemplar that is too small is refused before any work.
    untaught = max(1, octaves - len(_TAUGHT) * options.teacher)
    examples.draw(host_generator(key), [(examples.at_octave(pictures, untaught - 1), 1.0)], 1)

    def describe(now: Checkpoint) -> tuple[int, int, str]:
        number, step, _, bits = now.log[-1]
        done = max(number * options.steps + step, len(now.octaves) * options.steps)
        return int(done), octaves * options.steps, f"octave {number + 1:.0f}: {bits:.3f} bits"

    now = checkpoints.run(
        lambda now: _learn(key, pictures, levels, settings, shared, now),
        lambda: Checkpoint((), (), np.zeros((0, 4), np.float32)),
        describe,
        inputs=(jax.random.key_data(key), whole.images, whole.valid, settings),
        resume=resume,
        callback=callback,
    )
    limits: Any = np.stack([pixels.min(axis=0), pixels.max(axis=0)])
    shape = whole.images[0].shape[:2]
    model = Model(now.octaves, levels, limits, shape, whole.dtype, whole.metadata)
    names = "octave", "step", "training_bits", "held_out_bits"
    columns = *now.log.T[:2].astype(int), *now.log.T[2:]
    return jax.device_put(model), dict(zip(names, columns, strict=True))


def octaves_for(pictures: list[Picture], has_teacher: bool) -> int:
    """The default number of octaves.

    The coarsest octave's cells start apart. Where they meet, a smooth field such as a terrain
    would have cliffs, so it gets up to two more, as long as its untaught ones have enough windows.
    """
    largest = max(pictures, key=lambda each: np.count_nonzero(each[1]))
    fitting = math.log2(math.sqrt(np.count_nonzero(largest[1])) / 32)
    octaves, most = (int(np.clip(x, 3, MOST_OCTAVES)) for x in (fitting, fitting + 2))
    if has_teacher and most > octaves and _is_smooth(*examples.at_octave([largest], 3)[0]):
        while octaves < most and examples.suffice(examples.at_octave(pictures, octaves - 2)):
            octaves += 1
    return octaves


def _is_smooth(means: np.ndarray, kept: np.ndarray) -> bool:
    down = np.diff(means, axis=0)[kept[1:] & kept[:-1]]
    across = np.diff(means, axis=1)[kept[:, 1:] & kept[:, :-1]]
    squares = np.square(np.concatenate([down, across])).sum(axis=1)
    return squares.size > 0 and squares.mean() < 2 * (1 - _SMOOTH) * means[kept].var(axis=0).sum()


def _learn(
    key: PRNGKeyArray,
    pictures: list[Picture],
    levels: Levels,
    options: Any,
    devices: parallel.DeviceTuple,
    now: Checkpoint,
) -> Iterator[Checkpoint]:
    teacher_key, *keys = jax.random.split(key, options.octaves + 1)
    scale = max(0, options.octaves - TAUGHT_OCTAVES)
    # The teacher spends most of its time compiling, on one core, while the finest octave is learnt.
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        if options.teacher and options.octaves > 1:
            taught = pool.submit(examples.teacher, teacher_key, pictures, scale)
        for number in range(len(now.octaves), options.octaves):
            own, height = examples.at_octave(pictures, number), options.octaves - number
            sources = [(own, 1.0)]
            if options.teacher and number and height <= len(_TAUGHT):
                sample = examples.at_octave(taught.result(), number - scale)
                sources = [(own, 1 - _TAUGHT[-height]), (sample, _TAUGHT[-height])]
            now = yield from _octave(keys[number], sources, levels, options, devices, now)


def _octave(
    key: PRNGKeyArray,
    sources: list[tuple[list[Picture], float]],
    levels: Levels,
    options: Any,
    devices: parallel.DeviceTuple,
    now: Checkpoint,
) -> Generator[Checkpoint, None, Checkpoint]:
    """Learns the next octave. From the third, each starts from the weights of the last."""
    rng, number, channels = host_generator(key), len(now.octaves), len(levels.unit)
    is_top, is_discrete = number == options.octaves - 1, np.asarray(levels.highest) > 0
    count = min(_MOST_WINDOWS * 2 // (channels + 1), options.steps * options.batch)
    windows = examples.draw(rng, sources, -(-count // examples.CHUNK) * examples.CHUNK)
    least = 0.1 / 4**number if is_discrete.all() else 1e-4
    octave = examples.standardise(windows[0], is_top, least)
    data = [examples.examples_of(octave, each, is_top) for each in windows]
    del windows
    lesson = learning.lesson(rng, octave, levels.highest, number, options.octaves)
    # Three quarters of all blocks are the finest octave's, so its network is half the size.
    sizes = (x if number else -(-x // 2) for x in (options.width, options.components))
    weights = network.initial(rng, channels, *sizes)
    state = learning.start(now.octaves[-1].network if number > 1 else weights)
    state = checkpoints.from_arrays(state, now.arrays) if now.arrays else state
    # A density is logged in the pixels' units. Each block but the top's has three free children.
    units = np.log(np.asarray(levels.unit))[~is_discrete].sum() * (3 + is_top)
    while len(now.octaves) == number:
        log = now.log[now.log[:, 0] == number]
        done, seed = len(log) * learning.ROUND, as_seed(jax.random.fold_in(key, len(log)))
        rates = learning.rates(done, options.steps)
        state, nats = learning.learn(seed, state, lesson, *data, rates, options.batch, devices)
        bits = (np.asarray(nats) + units) / math.log(2) / 4 ** (number + 1)
        row = np.array([number, min(done + learning.ROUND, options.steps), *bits], np.float32)
        log = np.vstack([log, row])
        is_good = log[:, 3] <= np.nanmin(log[:, 3]) + _TOLERANCE
        state = state._replace(kept=state.average) if is_good[-1] else state
        finished, arrays = now.octaves, checkpoints.to_arrays(state)
        if row[1] >= options.steps or not is_good[-_PATIENCE:].any():
            finished = *finished, dataclasses.replace(octave, network=jax.device_get(state.kept))
            arrays = ()
        yield (now := Checkpoint(finished, arrays, np.vstack([now.log, row])))
    return now
