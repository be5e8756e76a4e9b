"""The studies. A wheel has the folder `experiments` in place of this one, and a clone finds it."""

from pathlib import Path

__path__ = [str(Path(__file__).parents[2] / "experiments")]
