import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

EXAMPLE = Path(__file__).parents[2] / "examples/spin_volume.py"


@pytest.fixture
def example():
    return SimpleNamespace(**runpy.run_path(str(EXAMPLE), run_name="spin_volume"), path=EXAMPLE)
