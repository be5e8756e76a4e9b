import pytest
import references

import frame_jax as fj
from frame_jax.cli import cache, main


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
