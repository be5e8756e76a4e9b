import re
from pathlib import Path

import numpy as np
import references

import frame_jax as fj

ROOT = Path(__file__).parent.parent


def test_the_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fj.write_image("photo.png", references.stripes((40, 56)))
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1], names)
    assert fj.read_image("new.png").shape == (192, 256, 1)
    assert fj.load("model.npz").shape == (40, 56)
    assert 0 < np.abs(names["gradient"]).max() < np.inf


def test_every_link_leads_to_a_file():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
