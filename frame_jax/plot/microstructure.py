"""The measures of samples, drawn against those of their exemplars."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from frame_jax.plot.pictures import two_parts
from frame_jax.tasks.measures import Measures

Style = dict[str, Any]

_COLOURS = {"x": "#0072b2", "y": "#d55e00", "z": "#009e73"}
# The style of the samples, and that of the exemplars.
_LINES: tuple[Style, Style] = (
    {"linewidth": 1, "alpha": 0.8},
    {"linewidth": 2.2, "linestyle": (0, (2, 2))},
)
_MARKS: tuple[Style, Style] = (
    {"marker": "o", "markersize": 4, "linestyle": "none", "alpha": 0.8},
    {"marker": "_", "markersize": 16, "markeredgewidth": 2, "linestyle": "none"},
)
_CURVES = {"two_point": "Two-point correlation", "lineal_path": "Lineal path"}


def compare(samples: Sequence[Measures], exemplars: Sequence[Measures]) -> Figure:
    """A row of single figures, and then a row of curves for each phase.

    Lengths are in the files' unit if all have the same one, and otherwise in voxels. Beside a
    volume, a slice's percolation is left out, since the two cannot be compared.
    """
    files = [(each, 0) for each in samples] + [(each, 1) for each in exemplars]
    units = {each.unit for each, _ in files}
    if len(units) > 1:
        files = [(dataclasses.replace(x, spacing=(1.0,) * len(x.axes)), y) for x, y in files]
    unit = units.pop() if len(units) == 1 else "voxel"
    # An exemplar's name for a phase comes last, and so wins.
    names = {x: y for each, _ in files for x, y in zip(each.values, each.names, strict=True)}
    phases = sorted(names)
    figure, top, bottom = two_parts(10, 3.2, 2.3 * len(phases))
    single, curves = top.subplots(1, 3), bottom.subplots(len(phases), 2, sharex=True, squeeze=False)
    dimensions = max(len(each.axes) for each, _ in files)
    for each, kind in files:
        places = np.array([phases.index(value) for value in each.values])
        _draw_single(single, each, places, _MARKS[kind], len(each.axes) == dimensions)
        _draw_curves(curves[places], each, _LINES[kind])
    titles = "Phase fraction", f"Interface round the phase, per {unit}", "Percolating fraction"
    for axes, title in zip(single, titles, strict=True):
        axes.set_title(title, fontsize=10)
        axes.set_xticks(range(len(phases)), [names[value] for value in phases])
        axes.set(xlabel="Phase", xlim=(-0.5, len(phases) - 0.5))
        axes.set_ylim(0, 1.1 * axes.dataLim.y1 or 1)
    single[2].set_ylim(-0.05, 1.05)
    for row, value in zip(curves, phases, strict=True):
        for axes, title in zip(row, _CURVES.values(), strict=True):
            axes.set_title(f"{title} of phase {names[value]}", fontsize=10)
            axes.set(ylabel="Probability", ylim=(0, None), xlim=(0, None))
    for axes in curves[-1]:
        axes.set_xlabel(f"Distance ({unit})")
    shown = sorted({name for each, _ in files for name in each.axes})
    keys = [Line2D([], [], color=_COLOURS[name], label=f"Along {name}") for name in shown]
    if exemplars:
        keys.append(Line2D([], [], color="black", label="Samples", marker="o", markersize=4, lw=1))
        keys.append(Line2D([], [], color="black", label="Exemplar", **_LINES[1]))
    top.legend(handles=keys, loc="outside upper center", ncols=len(keys), frameon=False)
    return figure


def _draw_single(
    row: Sequence[Axes], each: Measures, places: np.ndarray, style: Style, percolates: bool
) -> None:
    row[0].plot(places, each.fractions, color="black", **style)
    for axis, name in enumerate(each.axes):
        beside = places + 0.25 * ("xyz".index(name) - 1)
        own: Style = {**style, "color": _COLOURS[name]}
        row[1].plot(beside, each.interface_area[..., axis].sum(1) / each.spacing[axis], **own)
        if percolates:
            row[2].plot(beside, each.percolation[:, axis], **own)


def _draw_curves(rows: np.ndarray, each: Measures, style: Style) -> None:
    for phase, row in enumerate(rows):
        for axes, measure in zip(row, _CURVES, strict=True):
            for axis, curve in enumerate(getattr(each, measure)[phase]):
                distances = each.spacing[axis] * np.arange(len(curve))
                axes.plot(distances, curve, color=_COLOURS[each.axes[axis]], **style)
