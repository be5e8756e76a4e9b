"""The exact parallel Gibbs samplers of every discrete field."""

from frame_jax._plain.registry import register
from frame_jax.field.gibbs.algorithm import State
from frame_jax.field.gibbs.block_sweep import BlockSampler
from frame_jax.field.gibbs.chromatic_sweep import ChromaticSampler
from frame_jax.field.gibbs.running import init, run, step
from frame_jax.field.surrogate.sampler import SurrogateSampler

__all__ = ["BlockSampler", "ChromaticSampler", "State", "SurrogateSampler", "init", "run", "step"]

register("gibbs.blocks", BlockSampler)
register("gibbs.chromatic", ChromaticSampler)
register("gibbs.surrogate", SurrogateSampler)
