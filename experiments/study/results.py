"""What a study found, and its files."""

import dataclasses
import importlib.metadata
import io
import json
import math
import platform
from pathlib import Path
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import frame_jax as fj

from . import files
from .settings import Settings

# Nested dictionaries and lists of numbers and arrays. Whatever lies under a key "pictures" is for
# the figures, and stays out of the JSON file.
Numbers = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Results:
    """One run of a study.

    Attributes:
        name: The study's.
        settings: What it was asked for.
        numbers: The raw measurements.
        summary: The findings, a line each.
        figures: By name. A notebook shows one as the value of a cell.
        cut_short: The parts that the time cap ended. They have not converged.
        seconds: The time that measuring took, with compilation.
    """

    name: str
    settings: Settings
    numbers: Numbers = dataclasses.field(repr=False)
    summary: list[str]
    figures: dict[str, Figure]
    cut_short: list[str]
    seconds: float

    def write(self, folder: Path) -> None:
        """Writes `NAME.json`, and `NAME_FIGURE.png` for each figure."""
        record = {
            "study": self.name,
            "flags": self.settings.values(),
            "versions": _versions(),
            "device": jax.devices()[0].device_kind,
            "seconds": self.seconds,
            "status": "not converged: cut short" if self.cut_short else "finished",
            "cut_short": self.cut_short,
            "summary": self.summary,
            "numbers": self.numbers,
        }
        text = json.dumps(_plain(record), allow_nan=False)
        files.write(folder / f"{self.name}.json", text.encode())
        for title, figure in self.figures.items():
            figure.savefig(png := io.BytesIO(), format="png", dpi=110)
            files.write(folder / f"{self.name}_{title}.png", png.getvalue())


def spread(values: ArrayLike, digits: int = 3) -> str:
    """The mean and the standard deviation over seeds, as text."""
    numbers = np.asarray(values, float).ravel()
    if len(numbers) < 2:
        return f"{numbers[0]:.{digits}f}" if len(numbers) else "none"
    return f"{numbers.mean():.{digits}f} ± {numbers.std(ddof=1):.{digits}f}"


def _versions() -> dict[str, str]:
    others = {name: importlib.metadata.version(name) for name in ("jax", "optax", "numpy")}
    return {"python": platform.python_version(), "frame_jax": fj.__version__, **others}


def _plain(value: Any) -> Any:
    """`value` in JSON's own types. NaN and infinity, which it lacks, become null."""
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items() if key != "pictures"}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float):
        return float(f"{value:.7g}") if math.isfinite(value) else None
    return value
