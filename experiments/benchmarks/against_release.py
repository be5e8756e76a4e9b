"""Times this tree against a checkout of an earlier release. Run it on an idle machine.

    python -m experiments.benchmarks.against_release --release FOLDER --data FOLDER

Every timing is of a new process, and the two trees take turns, so that the machine's slow moments
fall on both. The best of each counts. A ratio under 1 means that this tree is faster.
"""

import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from absl import app, flags
from PIL import Image

import frame_jax as fj
from experiments.benchmarks import commands, plain_gibbs, task_cases, texture_score
from experiments.benchmarks.table import report

TREE = Path(__file__).resolve().parents[2]

_LOCATE = "import frame_jax; print(frame_jax.__file__)"
# Both trees take their workload from this tree's file, which uses only released names.
_SWEEP = """
import runpy, sys, timeit
import jax, numpy as np
import frame_jax as fj

model = runpy.run_path(sys.argv[1])["workload"]()
image = jax.device_put(np.random.default_rng(0).random((128, 128, 1), np.float32))
run = lambda: fj.gibbs.run(jax.random.key(0), model, image, 8).block_until_ready()
run()
print(min(timeit.repeat(run, number=1, repeat=5)) / 8)
"""
_FIT_AND_SAMPLE = """
import sys, timeit
import jax
import frame_jax as fj

image, key = fj.read_image(sys.argv[1]), jax.random.key(0)
run = lambda: fj.sample(key, fj.multiscale.fit(key, image)[0], (256, 256)).block_until_ready()
run()
print(min(timeit.repeat(run, number=1, repeat=3)))
"""


def sweep(data: Path, scratch: Path) -> float:
    """A compiled Gibbs sweep on the workload of the C baseline."""
    return float(commands.run([sys.executable, "-c", _SWEEP, plain_gibbs.__file__], scratch)[2])


def fur_fit(data: Path, scratch: Path) -> float:
    """The paper's fit of six filters, with an empty compilation cache."""
    fur, model = scratch / "fur.png", scratch / "fur.npz"
    grey = Image.open(data / "classic/zwm_fur.png").convert("L")
    grey.resize((128, 128), Image.Resampling.LANCZOS).save(fur)
    words = ["fit", fur, "--method=frame", "--filters=6", "--out", model]
    with tempfile.TemporaryDirectory() as cache:
        return commands.frame_jax(words, cache)[0]


def synth_empty(data: Path, scratch: Path) -> float:
    """The default `synth`, with an empty compilation cache."""
    with tempfile.TemporaryDirectory() as cache:
        return _synth(data, scratch, Path(cache))


def synth_full(data: Path, scratch: Path) -> float:
    """The default `synth`, with the cache that an earlier one has filled."""
    if not (cache := scratch / "synth_cache").exists():
        _synth(data, scratch, cache)
    return _synth(data, scratch, cache)


def _synth(data: Path, scratch: Path, cache: Path, *others: str) -> float:
    words = ["synth", data / "bench/reptile.png", "--out", scratch / "new.png", *others]
    return commands.frame_jax(words, cache)[0]


def new_size(data: Path, scratch: Path) -> float:
    """`synth --size 400x300`, with a cache that holds only the programs of 256x256."""
    shutil.rmtree(scratch / "size_cache", ignore_errors=True)
    _synth(data, scratch, scratch / "size_cache")
    return _synth(data, scratch, scratch / "size_cache", "--size=400x300")


def same_size(data: Path, scratch: Path) -> float:
    """The same command again."""
    if not (scratch / "size_cache").exists():
        new_size(data, scratch)
    return _synth(data, scratch, scratch / "size_cache", "--size=400x300")


def synth_compiled(data: Path, scratch: Path) -> float:
    """The default fit and sample of a grey 256x256 exemplar, once compiled."""
    words = [sys.executable, "-c", _FIT_AND_SAMPLE, data / "bench/reptile.png"]
    return float(commands.run(words, scratch / "compiled_cache")[2])


def large_empty(data: Path, scratch: Path) -> float:
    """`synth --size 1024` in colour, with an empty compilation cache. It fills the next one's."""
    shutil.rmtree(scratch / "large_cache", ignore_errors=True)
    return _large(data, scratch)


def large_full(data: Path, scratch: Path) -> float:
    """The same, with a full cache."""
    if not (scratch / "large_cache").exists():
        _large(data, scratch)
    return _large(data, scratch)


def huge(data: Path, scratch: Path) -> float:
    """The same at 4096x4096."""
    return _large(data, scratch, 4096)


def _large(data: Path, scratch: Path, side: int = 1024) -> float:
    words = [
        "synth",
        data / "colour/leaf_litter.png",
        f"--size={side}",
        "--out",
        scratch / "large.png",
    ]
    seconds, memory = commands.frame_jax(words, scratch / "large_cache")
    print(f"{side}x{side}: {memory:.2f} GB")
    return seconds


def frame_synth(data: Path, scratch: Path) -> float:
    """The default `synth --method frame` on some exemplars. Only the first has an empty cache."""
    seconds = 0.0
    with tempfile.TemporaryDirectory() as cache:
        for name in _TEXTURES.value:
            words = ["synth", data / f"bench/{name}.png", "--method=frame"]
            own = commands.frame_jax([*words, "--out", scratch / f"frame_{name}.png"], cache)[0]
            print(f"{name}: {own:.1f} s", flush=True)
            seconds += own
    return seconds


def nested_synth(data: Path, scratch: Path) -> float:
    """The workload of `nested_speed`."""
    Image.open(data / "brodatz/D20.png").crop((0, 0, 180, 180)).save(scratch / "piece.png")
    words = ["synth", scratch / "piece.png", "--method=nested", "--out", scratch / "nested.png"]
    with tempfile.TemporaryDirectory() as cache:
        return commands.frame_jax(words, cache)[0]


def _mixed_files(data: Path, scratch: Path) -> tuple[Path, list[Path]]:
    """A hundred crops with sides from 64 to 600, in ten folders of a texture each."""
    root, rng = scratch / "mixed", np.random.default_rng(0)
    if not root.exists():
        for number, page in enumerate(task_cases.album(data / "brodatz", "report")[:10]):
            (root / str(number)).mkdir(parents=True)
            for k in range(10):
                height, width = np.exp(rng.uniform(np.log(64), np.log(600), 2)).astype(int)
                piece = task_cases.crop(rng, page, (height, width), task_cases.Changes())
                fj.write_image(root / f"{number}/{number}_{k}.png", piece)
    return root, sorted(root.glob("*/*.png"))


def _warm(words: list[object], scratch: Path) -> float:
    if not (cache := scratch / f"{words[0]}_cache").exists():
        cache.mkdir()
        commands.frame_jax(words, cache)
    return commands.frame_jax(words, cache)[0]


def classify(data: Path, scratch: Path) -> float:
    """Learns from the mixed files, and names them all."""
    root, files = _mixed_files(data, scratch)
    return _warm(["classify", root, *files], scratch)


def search(data: Path, scratch: Path) -> float:
    """Ranks the mixed files, without an index."""
    root, files = _mixed_files(data, scratch)
    return _warm(["search", files[0], root], scratch)


def defects(data: Path, scratch: Path) -> float:
    """Learns from ten of the mixed files, and judges them all."""
    root, files = _mixed_files(data, scratch)
    return _warm(["defects", *files, "--good", root / "0", "--out", scratch / "found"], scratch)


def segment(data: Path, scratch: Path) -> float:
    """The command takes one picture, so it runs on every tenth of the mixed files."""
    files = _mixed_files(data, scratch)[1][::10]
    return sum(_warm(["segment", x, "--out", scratch / "labels.png"], scratch) for x in files)


def compare_looks(data: Path, folders: list[Path]) -> None:
    """Prints the mean `look` of each tree's samples from `frame_synth`."""
    table = []
    for name in _TEXTURES.value:
        exemplar = fj.read_image(data / f"bench/{name}.png")
        samples = (fj.read_image(folder / f"frame_{name}.png") for folder in folders)
        table.append([texture_score.look(exemplar, each) for each in samples])
        print(f"look, {name}: {table[-1][0]:.3f}; {table[-1][1]:.3f}")
    report("Their `look`: this tree; the release", "{:.3f}; {:.3f}".format(*np.mean(table, axis=0)))


# Each case's label, and what times it once, given the folder of data and its tree's scratch folder.
CASES: dict[str, tuple[str, Callable[[Path, Path], float]]] = {
    "sweep": ("A sweep of the C baseline's workload", sweep),
    "fur_fit": ("`fit --method frame --filters 6`, zwm_fur", fur_fit),
    "frame_synth": ("`synth --method frame`", frame_synth),
    "nested_synth": ("`synth --method nested`, 180x180", nested_synth),
    "synth_empty": ("`synth`, with an empty compilation cache", synth_empty),
    "synth_full": ("`synth`, with a full compilation cache", synth_full),
    "new_size": ("`synth` at a size that the cache has not seen", new_size),
    "same_size": ("`synth` at that size again", same_size),
    "synth_compiled": ("Multiscale fit and sample, compiled", synth_compiled),
    "large_empty": ("`synth --size 1024` in colour, with an empty cache", large_empty),
    "large_full": ("`synth --size 1024` in colour, with a full cache", large_full),
    "huge": ("`synth --size 4096` in colour", huge),
    "classify": ("`classify`, 100 files of mixed sizes", classify),
    "search": ("`search`, the same", search),
    "defects": ("`defects`, the same", defects),
    "segment": ("`segment`, ten of them", segment),
}

_RELEASE = flags.DEFINE_string("release", None, "A checkout of an earlier release.", required=True)
_DATA = flags.DEFINE_string("data", None, "The folder of pictures.", required=True)
_ONLY = flags.DEFINE_list("only", [*CASES], "The cases to time.")
_TEXTURES = flags.DEFINE_list("textures", ["D9", "D22", "D103", "reptile"], "Those of frame_synth.")
_REPEATS = flags.DEFINE_integer("repeats", 3, "Timings of each case in each tree.", 1)


def enter(tree: Path) -> None:
    """Makes the processes that are started from now on import the library from `tree`."""
    os.environ["PYTHONPATH"] = str(tree)
    os.chdir(tree)


def _check_import(tree: Path, scratch: Path) -> None:
    """An installed copy could otherwise be timed against itself."""
    enter(tree)
    found = Path(commands.run([sys.executable, "-c", _LOCATE], scratch)[2].strip()).resolve()
    if found != tree / "frame_jax/__init__.py":
        raise SystemExit(f"a process in {tree} imports {found}; give the root of a checkout.")


def main(_: list[str]) -> None:
    """Prints a row for each case."""
    if unknown := set(_ONLY.value) - set(CASES):
        raise app.UsageError(f"{', '.join(unknown)}: use some of {', '.join(CASES)}.")
    release, data = (Path(each.value).expanduser().resolve() for each in (_RELEASE, _DATA))
    for folder in (release, data):
        if not folder.is_dir():
            raise app.UsageError(f"{folder} is not a folder.")
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
        trees = {"this tree": (TREE, Path(ours)), "the release": (release, Path(theirs))}
        for tree, scratch in trees.values():
            _check_import(tree, scratch)
        for label, once in (CASES[name] for name in _ONLY.value):
            times: dict[str, list[float]] = {name: [] for name in trees}
            for repeat in range(_REPEATS.value):
                # Neither tree always goes first.
                for name in reversed(trees) if repeat % 2 else trees:
                    tree, scratch = trees[name]
                    enter(tree)
                    times[name].append(once(data, scratch))
                    print(f"{once.__name__}, {name}: {times[name][-1]:.4g} s", flush=True)
            new, old = map(min, times.values())
            figure = f"{new:.3g} s; {old:.3g} s; {new / old:.2f}"
            report(f"{label}: this tree; the release; ratio", figure)
            if once is frame_synth:
                compare_looks(data, [Path(ours), Path(theirs)])


if __name__ == "__main__":
    app.run(main)
