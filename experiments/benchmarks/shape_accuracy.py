"""Shape from texture, on planes, a cylinder and a sphere that are rendered from photographs.

    python -m experiments.benchmarks.shape_accuracy --data BRODATZ_FOLDER

The renderer uses SciPy and none of the library's geometry. It takes 2x2 samples in each pixel.
"""

from pathlib import Path

import numpy as np
from absl import app, flags
from scipy import ndimage
from scipy.spatial import transform

import frame_jax as fj
from experiments.benchmarks.table import report

Places = tuple[np.ndarray, np.ndarray]


def _grid(side: int) -> Places:
    line = (np.arange(2 * side) + 0.5) / 2 - side / 2
    return np.meshgrid(line, -line)  # type: ignore[return-value]


def _paint(texture: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    places = [len(texture) / 2 - y, texture.shape[1] / 2 + x]
    fine = ndimage.map_coordinates(texture, places, order=1, mode="mirror")
    return fine.reshape(len(fine) // 2, 2, -1, 2).mean(axis=(1, 3))


def render_plane(
    texture: np.ndarray, slant: float, tilt: float, side: int, focal_length: float | None = None
) -> np.ndarray:
    """The texture, turned to recede in the direction of the tilt."""
    axis = np.array([-np.sin(np.radians(tilt)), np.cos(np.radians(tilt)), 0])
    turn, (x, y) = transform.Rotation.from_rotvec(np.radians(slant) * axis).as_matrix(), _grid(side)
    eye = np.array([0, 0, focal_length or 1e8])
    rays = np.stack([x, y, 0 * x], axis=2) - eye
    hits = (eye - rays * (eye @ turn[:, 2] / (rays @ turn[:, 2]))[..., None]) @ turn
    return _paint(texture, hits[..., 0], hits[..., 1])


def render_curved(texture: np.ndarray, side: int, is_sphere: bool) -> tuple[np.ndarray, np.ndarray]:
    """An upright cylinder, or a sphere with true distances from its middle; and its normals."""
    (x, y), radius = _grid(side), side / 2
    lean = (x + 1j * y * is_sphere) / radius
    arcs = radius * np.arcsin(np.minimum(np.abs(lean), 1)) * lean / np.abs(lean)
    image = _paint(texture, arcs.real, arcs.imag if is_sphere else y)
    lean = lean.reshape(side, 2, side, 2).mean(axis=(1, 3))
    truth = np.stack([lean.real, lean.imag, np.sqrt(np.maximum(1 - np.abs(lean) ** 2, 0))], axis=2)
    return image * (truth[..., 2] > 0), truth


def normal_error(found: np.ndarray, truth: np.ndarray) -> float:
    """The median angle in degrees, on the surface, with near and far taken as the same."""
    cosines = np.abs((found * truth)[..., :2].sum(axis=2)) + found[..., 2] * truth[..., 2]
    return float(np.median(np.degrees(np.arccos(cosines.clip(0, 1)))[truth[..., 2] > 0]))


def _planes(
    texture: np.ndarray, focal_length: float | None, rng: np.random.Generator
) -> np.ndarray:
    errors, turn = [], 180 if focal_length is None else 360
    for slant in np.repeat([30, 40, 50, 60], 3):
        tilt, side = rng.uniform(0, 360), 256 if focal_length is None else 320
        image = render_plane(texture, slant, tilt, side, focal_length)
        pose = fj.shape.plane(image, focal_length=focal_length)
        off = (pose.tilt - tilt + turn / 2) % turn - turn / 2
        errors.append([abs(pose.slant - slant), abs(off), pose.misfit, pose.is_doubtful])
    return np.array(errors, float)


def main(_: list[str]) -> None:
    """Prints the median errors of each texture, and of all."""
    rng, rows = np.random.default_rng(0), {}
    for name in flags.FLAGS.textures:
        texture = fj.read_image(Path(flags.FLAGS.data, f"{name}.png"))[..., 0]
        curved = []
        for is_sphere in (False, True):
            image, truth = render_curved(texture, 400, is_sphere)
            frontal = texture[192:448, 192:448]
            found = fj.shape.normals(image, frontal, valid=truth[..., 2] > 0)
            curved.append(normal_error(np.asarray(found), truth))
        rows[name] = _planes(texture, None, rng), _planes(texture, 400.0, rng), np.array([curved])
    rows["all"] = tuple(map(np.vstack, zip(*rows.values(), strict=True)))  # type: ignore[assignment]
    for name, (flat, deep, curved) in rows.items():  # type: ignore[assignment]
        parts = [
            f"{title} slant {x[0]:.1f}, tilt {x[1]:.1f}, misfit {x[2]:.2f}, "
            f"{own[:, 3].sum():.0f} doubted"
            for title, own in (("orthographic", flat), ("perspective", deep))
            for x in [np.median(own, axis=0)]
        ]
        cylinder, sphere = np.median(curved, axis=0)
        print(f"{name}: {'; '.join(parts)}; cylinder {cylinder:.1f}, sphere {sphere:.1f}")
    labels = (
        "orthographic slant; tilt",
        "perspective slant; tilt",
        "normals of a cylinder; a sphere",
    )
    for label, own in zip(labels, rows["all"], strict=True):
        errors = np.median(own, axis=0)
        report(f"Shape, median error in degrees: {label}", f"{errors[0]:.1f}; {errors[1]:.1f}")


if __name__ == "__main__":
    flags.DEFINE_string("data", None, "The folder of Brodatz's textures.", required=True)
    flags.DEFINE_list("textures", ["D23", "D27", "D33", "D67", "D74"], "Nearly isotropic ones.")
    app.run(main)
