"""The examples in the README and the manual run, on a small picture."""

import ast
import dataclasses
import functools
import re
import shlex
from importlib import import_module
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import references

import frame_jax as fj
from experiments.study.settings import parse
from frame_jax.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# The blocks of the API reference are signatures.
MANUAL = [page for page in PAGES if page.parent.name != "api"]
KEY = jax.random.key(0)
IMAGE = references.stripes((40, 56))[..., None]
BANK = [[[1, -1]]]
# These only shorten a fit. What it learns, and from which filters, stays the example's choice.
BRIEF = {
    fj.frame: {"steps": 1, "final_steps": 2, "chain_shape": (32, 32)},
    fj.nested: {"rounds": 1, "reach": 3, "steps": 1, "release": 0, "chain_shape": (32, 32)}
    | {"final_steps": 2},
    fj.mixture: {"components": 8, "steps": 1},
    fj.conditional: {"steps": 100, "width": 16, "components": 2},
    fj.continuous: {"steps": 2, "size": 32},
}
# The entries of a FRAME history that are NaN until their filter is picked, or if it was given.
MAY_BE_NAN = "distance", "pick_distance"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def fit_briefly(fit, family, key, image, *, options=None, **others):
    options = dataclasses.replace(options or family.Options(), **BRIEF[family])
    if family is fj.frame and options.bank is None and options.pursue:
        options = dataclasses.replace(options, bank=BANK, filters=None)
    return fit(key, image, options=options, **others)


def fit_from_bank(fit, key, image, *, options=None, start=None, **others):
    """Checks that a FRAME fit learns potentials for filters of the bank that it was given."""
    model, history = fit(key, image, options=options, start=start, **others)
    if isinstance(image, jax.core.Tracer):
        return model, history
    assert np.ptp(model.potentials) > 0
    if options is not None and options.bank is not None:
        own = [x for x in model.filters if any(is_same(x, each) for each in options.bank)]
        assert own
        if start is None and not (options.whiten or options.force_impulse):
            assert len(own) == len(model.filters)
        if not options.pursue:
            assert len(own) == len(options.bank)
    return model, history


def is_same(found, given):
    """Whether a model's filter is the given one. A model rounds the taps."""
    if (found.name, found.kernel.shape) != (given.name, given.kernel.shape):
        return False
    return np.abs(found.kernel - given.kernel).max() < 0.01 * np.abs(given.kernel).max()


def sample_of_shape(sample, key, source, shape, **others):
    new = sample(key, source, shape, **others)
    assert new.shape[: len(shape)] == tuple(shape)
    return new


def inpaint_only_the_mask(inpaint, key, model, image, mask, **others):
    new = inpaint(key, model, image, mask, **others)
    np.testing.assert_array_equal(new[~mask], image[~mask])
    assert (new[mask] != image[mask]).any()
    return new


def watch_the_library(monkeypatch):
    """Shortens the fits, and checks what each call gives."""

    def wrap(module, name, wrapper, *extra):
        monkeypatch.setattr(module, name, functools.partial(wrapper, getattr(module, name), *extra))

    for family in BRIEF:
        wrap(family, "fit", fit_briefly, family)
    # This goes outside the shortening, and so sees the options as the page wrote them.
    for name in ("fit", "fit_pseudolikelihood"):
        wrap(fj.frame, name, fit_from_bank)
    for name in ("bits_per_pixel", "log_partition"):
        monkeypatch.setattr(fj, name, functools.partial(getattr(fj, name), chains=1, steps=8))
    wrap(fj, "sample", sample_of_shape)
    wrap(fj.classic, "quilt", sample_of_shape)
    wrap(fj, "inpaint", inpaint_only_the_mask)


def values_of(block, names):
    """Runs a block. Yields each statement's text, with its value or with what it assigns."""
    for statement in ast.parse(block).body:
        before = dict(names)
        if isinstance(statement, ast.Expr):
            value = eval(compile(ast.Expression(statement.value), "example", "eval"), names)
        else:
            exec(compile(ast.Module([statement], []), "example", "exec"), names)
            value = [x for name, x in names.items() if before.get(name) is not x]
        yield ast.unparse(statement), value


def is_new_learner(value):
    """Such a state has no errors to record yet, and holds placeholders for them."""
    return isinstance(value, fj.learning.State) and not np.any(value.count)


def is_floating(leaf):
    """Plain floats are left out: a study gives `math.inf` for a step that never came."""
    is_array = isinstance(leaf, jax.Array | np.ndarray | np.generic)
    return is_array and jnp.issubdtype(leaf.dtype, jnp.inexact)


def assert_finite(value, text):
    for path, leaf in jax.tree.leaves_with_path(value, is_leaf=is_new_learner):
        if is_new_learner(leaf):
            assert_finite((leaf.model, leaf.chains, leaf.optimiser), text)
        elif is_floating(leaf):
            may_be_nan = bool(path) and getattr(path[-1], "key", None) in MAY_BE_NAN
            is_fine = np.isfinite(leaf) | (np.isnan(leaf) & may_be_nan)
            assert is_fine.all(), f"{text}: {jax.tree_util.keystr(path)} is not finite"


@pytest.mark.slow
@pytest.mark.parametrize("page", [x for x in MANUAL if blocks(x, "python")], ids=lambda x: x.name)
def test_the_python_runs_and_gives_what_it_asks_for(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    watch_the_library(monkeypatch)
    for name in ("photo.png", "bark.tif", "micrograph.png"):
        fj.write_image(name, IMAGE)
    field = fj.load(ROOT / "tests/io/version1/frame.npz")
    # A page reads this file as a fitted model, which has observed something.
    fj.save("model.npz", dataclasses.replace(field, observed=fj.frame.histograms(field, IMAGE)))
    other = IMAGE.swapaxes(0, 1)
    names = {
        **{"fj": fj, "jax": jax, "jnp": jnp, "np": np, "optax": optax, "key": KEY, "bank": BANK},
        # A page runs as a reader's script does, so it may define and register classes.
        **{"dataclasses": dataclasses, "__name__": "__main__", "__builtins__": __builtins__},
        **{"image": IMAGE, "other_image": other, "images": [IMAGE, other]},
        "mask": np.pad(np.ones((8, 8), bool), [(16, 16), (24, 24)]),
        "good_pictures": [references.stripes((64, 64), seed) for seed in range(5)],
        **{"model": field, "frame_model": field, "history": {"distance": np.ones(2)}},
    }
    for block in blocks(page, "python"):
        for text, value in values_of(block, names):
            assert_finite(value, text)
    if page.name == "README.md":
        assert fj.read_image("new.png").shape == (192, 256, 1)
        np.testing.assert_allclose(np.sum(names["smoothed"], axis=1), 1, rtol=1e-5)
        energies = [fj.energy(names["model"], x, boundary="wrap") for x in names["chains"]]
        np.testing.assert_allclose(names["log_probs"], -np.array(energies), rtol=1e-5)


def test_some_page_fits_a_filter_of_its_own():
    pages = ["".join(blocks(page, "python")) for page in PAGES]
    assert any(re.search(r"(?s)fj\.filters\.Filter\(.*bank=.*fj\.frame\.fit\(", x) for x in pages)


def test_the_command_lines_parse():
    lines = [x for page in PAGES for block in blocks(page, "sh") for x in block.splitlines()]
    lines = [re.sub(r" > \S+", "", x[x.index("frame-jax ") :]) for x in lines if "frame-jax " in x]
    commands = [shlex.split(each, comments=True) for each in lines]
    ran = []
    for _, name, *words in commands:
        if name == "study":
            ran.append(
                words and parse(import_module(f"experiments.{words[0]}").Settings, words[1:])
            )
        else:
            ran.extend(filter(None, [main.COMMANDS[name].parse(name, words)]))
    assert len(ran) == len(commands) > 15


def test_every_link_leads_to_a_file_and_a_heading():
    for page in PAGES:
        prose = re.sub(r"```.*?```|`[^`]*`", "code", page.read_text("utf-8"), flags=re.DOTALL)
        for target, part in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", prose):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name} links to {target}"
            if part:
                headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings]
                assert part in anchors, f"{page.name}: {part}"
