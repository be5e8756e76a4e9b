"""The nesting paper's Table 1: do high-order cliques make better samples than pairs alone?

Each texture gives two adjacent 180x180 pieces, to train and to validate. The pairs are learnt once,
and each other selector goes on from them. `look` against the quantised training piece stands in for
the paper's panel; it needs the `benchmarks` extra. With --data the textures are the paper's 25, and
three of them also get plain FRAME. Finished textures are kept in --out_dir, so a run resumes.
"""

import dataclasses
import functools
import hashlib
import io
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure

import frame_jax as fj

from . import study
from .benchmarks import texture_score
from .study.textures import PHOTOGRAPHS, equalise

CLASSES = {
    "stochastic": (4, 7, 9, 28, 32, 33, 37, 76, 84),
    "near-regular": (1, 14, 16, 20, 34, 52, 55, 56, 65, 82, 85, 101),
    "irregular": (22, 66, 68, 103),
}
HIGH_ORDER = "triples", "bp5", "bp9", "stars"
LATTICES = "D20", "D34", "D101"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(study.Settings):
    """The common settings, with one seed, the paper's textures, and the cliques to compare."""

    seeds: int = study.flag(1, "How many times to repeat each run. The paper has 3.")
    data: str | None = study.flag(None, "A folder with Brodatz's D1.png and so on.")
    clahe: bool = study.flag(False, "Equalise each texture's local contrast, as the paper does.")
    selectors: tuple[str, ...] = study.flag(
        HIGH_ORDER, "The cliques to add to the pairs.", quick=HIGH_ORDER[:1], choices=HIGH_ORDER
    )
    side: int = study.flag(
        180, "The side of the square that is learnt, and of the one beside it.", quick=48, least=32
    )
    rounds: int = study.flag(8, "The most additions by each selector.", quick=2)


def measure(settings: Settings, clock: study.Clock) -> study.Numbers:
    """For each texture and seed, each method's `look`, cliques and sample."""
    side, classes = settings.side, {}
    if settings.data:
        classes = {f"D{number}": name for name, own in CLASSES.items() for number in own}
    paths = [*(f"{settings.data}/{name}.png" for name in classes), *settings.images]
    images = study.read_textures(paths)
    images = images or {x: study.photograph(x) for x in PHOTOGRAPHS[: 1 if settings.quick else 3]}
    for name, image in images.items():
        size, needed = study.size_of(image), f"{2 * side}x{side}"
        if image.shape[0] < side or image.shape[1] < 2 * side:
            raise fj.InputError(f"{name} is {size}, but {needed} is needed; lower --side.")
        study.note(name, f"cut from {size} to its middle {needed} (--side)")
        study.note(name, "learnt from the left half of that, at 8 grey levels")
    numbers: study.Numbers = {}
    order = sorted(images, key=lambda name: name not in LATTICES)
    for seed, name in clock.each(
        [(k, x) for k in range(settings.seeds) for x in order], "textures"
    ):
        image = equalise(images[name]) if settings.clahe else images[name]
        top, left = (np.array(image.shape) - (side, 2 * side)) // 2
        train, held = np.hsplit(image[top : top + side, left : left + 2 * side], 2)
        found = _kept(settings, name, seed, train, held)
        own = numbers.setdefault(name, {"class": classes.get(name, "other"), "runs": []})
        own["runs"].append({x.removeprefix("look "): found[x] for x in found if "look " in x})
        own.setdefault("pictures", {x: found[x] for x in found if " " not in x})
        own.setdefault("cliques", {x.split()[1]: found[x] for x in found if "cliques " in x})
    return numbers


def _kept(settings: Settings, name: str, seed: int, train: np.ndarray, held: np.ndarray) -> dict:
    """One run, from its file if an earlier command finished it."""
    if settings.out_dir is None:
        return _run(settings, name, seed, train, held)
    # Runs with other selectors or rounds are kept apart.
    usual, own = ((x.selectors, x.rounds) for x in (Settings(quick=settings.quick), settings))
    mark = b"" if own == usual else repr(own).encode()
    digest = hashlib.sha256(train.tobytes() + held.tobytes() + mark).hexdigest()[:12]
    folder = study.files.as_path(settings.out_dir) / "nesting"
    path = folder / f"{Path(name).stem}_{seed}_{digest}.npz"
    if not path.exists():
        found = _run(settings, name, seed, train, held)
        np.savez_compressed(archive := io.BytesIO(), **found)
        study.files.write(path, archive.getvalue())
    with np.load(path) as arrays:
        return dict(arrays)


def _run(settings: Settings, name: str, seed: int, train: np.ndarray, held: np.ndarray) -> dict:
    key, sample_key = jax.random.split(jax.random.key(seed))
    options = fj.nested.Options(
        selectors=["pairs"], rounds=settings.rounds, discount=None, patience=4, final_steps=0
    )
    if settings.quick:
        options = dataclasses.replace(options, reach=12, chain_shape=(48, 48))
    devices = study.cluster.devices()
    fit = functools.partial(fj.nested.fit, key, train, validation=held, devices=devices)
    draw = functools.partial(fj.sample, sample_key, shape=train.shape[:2], devices=devices)
    pairs, _ = fit(options=options)
    models, palette = {"pairs": pairs}, np.asarray(pairs.palette)[:, 0]
    for selector in settings.selectors:
        own = dataclasses.replace(options, selectors=[selector])
        models[selector], _ = fit(options=own, start=pairs)
    if name in LATTICES:
        models["FRAME"], _ = fj.frame.fit(key, train, devices=devices)
    target = palette[np.abs(train[..., None] - palette).argmin(axis=2), None]
    found: dict = {"exemplar": target}
    for method, model in models.items():
        is_pairs = method != "pairs" and model.cliques == pairs.cliques
        found[method] = found["pairs"] if is_pairs else draw(model)
        found[f"look {method}"] = texture_score.look(target, np.asarray(found[method]))
        found[f"cliques {method}"] = len(model.cliques)
    # Each model compiles its own sampler, and about a hundred use up a process's memory maps.
    jax.clear_caches()
    return found


def _label(method: str) -> str:
    return {"bp5": "5-pixel patterns", "bp9": "9-pixel patterns"}.get(method, method)


def summarise(numbers: study.Numbers) -> list[str]:
    """The mean `look` of each class and selector, the wins over pairs, and the lattices."""
    runs = [(own["class"], run) for own in numbers.values() for run in own["runs"]]
    methods, lines = [x for x in runs[0][1] if x != "FRAME"], []
    for group in (*dict.fromkeys(kind for kind, _ in runs), "all"):
        own = [run for kind, run in runs if group in (kind, "all")]
        cells = (f"{_label(x)} {study.spread([run[x] for run in own])}" for x in methods)
        lines.append(f"{group}, {len(own)} runs, look (lower is better): {', '.join(cells)}")
    for method in methods[1:]:
        gains = np.array([run["pairs"] - run[method] for _, run in runs])
        counts = f"{(gains > 0).sum()} better, {(gains < 0).sum()} worse, {(gains == 0).sum()} same"
        lines.append(f"{_label(method)} against pairs: {counts}; gain {study.spread(gains)}")
    for name in (each for each in LATTICES if each in numbers):
        own = numbers[name]["runs"]
        cells = (f"{_label(x)} {study.spread([run[x] for run in own])}" for x in own[0])
        lines.append(f"{name}, look: {', '.join(cells)}")
    return lines


def draw(numbers: study.Numbers) -> dict[str, Figure]:
    """The first seed's samples, a figure for each class."""
    figures = {}
    for group in dict.fromkeys(own["class"] for own in numbers.values()):
        members = {name: own for name, own in numbers.items() if own["class"] == group}
        rows = max(len(own["pictures"]) for own in members.values())
        figures[group], axes = study.panels(rows, len(members), group, (1.8, 2))
        for column, (name, own) in zip(axes.T, members.items(), strict=True):
            for panel, (method, image) in zip(column, own["pictures"].items(), strict=False):
                look = own["runs"][0].get(method)
                study.show(panel, image, name if look is None else f"{_label(method)}: {look:.2f}")
            for panel in column[len(own["pictures"]) :]:
                panel.set_axis_off()
    return figures


STUDY = study.Study("nesting", __doc__, measure, draw, summarise, Settings)
run = STUDY.run

if __name__ == "__main__":
    STUDY.main()
