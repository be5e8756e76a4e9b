"""The studies, which are installed as `frame_jax.studies`, and the benchmarks, which are not.

The studies import one another by relative names, and so work under both names of this package.
"""
