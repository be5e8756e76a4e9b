"""Shape from texture: the pose of a plane, and the normals of a curved surface."""

from frame_jax.tasks.planes import Plane, plane, rectify
from frame_jax.tasks.surfaces import normals

__all__ = ["Plane", "normals", "plane", "rectify"]
