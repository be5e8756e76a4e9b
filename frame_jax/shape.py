"""Shape from texture: the pose of a plane, and the normals of a curved surface."""

from frame_jax.tasks.shape.planes import Plane, plane, rectify
from frame_jax.tasks.shape.surfaces import normals

__all__ = ["Plane", "normals", "plane", "rectify"]
