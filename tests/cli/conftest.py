import types

import numpy as np
import pytest
import references

import frame_jax as fj
from frame_jax._signal.exemplars import prepare
from frame_jax.cli import cache, main
from frame_jax.cli.commands import volume


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder with `photo.png`. Gives its status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    # The cache is a global setting, which would outlive the test.
    monkeypatch.setattr(cache, "use", lambda: None)
    fj.write_image("photo.png", references.stripes((40, 56)))

    def run(*words):
        capsys.readouterr()
        status = main.main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def calls(monkeypatch):
    """Records what `volume` would learn. It then draws its first slice, over and over."""
    calls = types.SimpleNamespace()

    def fit_planes(key, *planes, options, callback):
        calls.planes = [[each.pixels[..., 0] for each in plane] for plane in planes]
        calls.options = options
        return prepare([each for plane in planes for each in plane]), {}

    def sample(key, exemplars, shape, **_):
        return np.resize(exemplars.images[0], (*shape, exemplars.channels))

    def inpaint(key, exemplars, known, hole, options):
        calls.hole, calls.known = hole, known
        return np.where(hole[..., None], sample(key, exemplars, hole.shape), known)

    monkeypatch.setattr(fj.multiscale, "fit_planes", fit_planes)
    monkeypatch.setattr(volume, "api", types.SimpleNamespace(sample=sample, inpaint=inpaint))
    return calls
