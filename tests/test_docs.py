"""The examples in the README and the manual run, on a small picture."""

import dataclasses
import functools
import re
import shlex
from pathlib import Path

import jax
import numpy as np
import optax
import pytest
import references

import frame_jax as fj
from frame_jax.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
KEY = jax.random.key(0)
IMAGE = references.stripes((40, 56))[..., None]
BANK = [[[1, -1]]]
# The examples' own options, with little time to learn.
BRIEF = {
    fj.frame: {"bank": BANK, "steps": 1, "final_steps": 2, "chain_shape": (32, 32)},
    fj.nested: {"selectors": (), "steps": 1, "release": 0, "chain_shape": (32, 32)},
    fj.mixture: {"components": 8, "steps": 1},
}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def fit_briefly(family, fit, key, image, *, options=None, **others):
    options = dataclasses.replace(options or family.Options(), **BRIEF[family])
    return fit(key, image, options=options, **others)


@pytest.mark.parametrize("page", [x for x in PAGES if blocks(x, "python")], ids=lambda x: x.name)
def test_the_python_runs_and_gives_finite_arrays(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for family in BRIEF:
        monkeypatch.setattr(family, "fit", functools.partial(fit_briefly, family, family.fit))
    for name in ("photo.png", "bark.tif"):
        fj.write_image(name, IMAGE)
    field = fj.load(ROOT / "tests/io/version1/frame.npz")
    other = IMAGE.swapaxes(0, 1)
    given = {
        **{"fj": fj, "jax": jax, "np": np, "optax": optax, "key": KEY, "bank": BANK},
        "dataclasses": dataclasses,
        **{"image": IMAGE, "other_image": other, "images": [IMAGE, other]},
        "mask": np.pad(np.ones((8, 8), bool), [(16, 16), (24, 24)]),
        "good_pictures": [references.stripes((64, 64))],
        **{"model": field, "frame_model": field, "history": {"distance": np.ones(2)}},
    }
    names = dict(given)
    for block in blocks(page, "python"):
        exec(block, names)
    made = [value for name, value in names.items() if given.get(name) is not value]
    arrays = [x for x in jax.tree.leaves(made[1:]) if isinstance(x, jax.Array) and x.dtype == "f"]
    assert len(made) > 1
    assert not any(np.isnan(each).any() for each in arrays)
    if page.name == "README.md":
        assert fj.read_image("new.png").shape == (192, 256, 1)
        assert fj.load("model.npz").shape == (40, 56)
        assert 0 < np.abs(names["gradient"]).max() < np.inf


def test_the_command_lines_parse():
    lines = [x for page in PAGES for block in blocks(page, "sh") for x in block.splitlines()]
    commands = [
        shlex.split(x[x.index("frame-jax ") :], comments=True) for x in lines if "frame-jax " in x
    ]
    ran = []
    for _, name, *words in commands:
        dataclasses.replace(main.COMMANDS[name], run=lambda *x: ran.append(x)).execute(name, words)
    assert len(ran) == len(commands) > 15


def test_every_link_leads_to_a_file_and_a_heading():
    for page in PAGES:
        for target, part in re.findall(
            r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text("utf-8")
        ):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name} links to {target}"
            if part:
                headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
                assert part in [x.lower().replace(" ", "-") for x in headings], (
                    f"{page.name}: {part}"
                )
