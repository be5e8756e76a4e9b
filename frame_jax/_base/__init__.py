"""What every layer uses: errors, pytrees, devices, checkpoints and the registry."""

from frame_jax._base.arrays import add_at, dot, fixed_point, look_up, torus_window, tree_where
from frame_jax._base.backend import apart, compiled, is_traced, on_cpu, refuse_tracing, repeat, when
from frame_jax._base.progress import Callback, History, Progress
from frame_jax._base.pytrees import check_arrays, pytree, static
from frame_jax._base.random import as_seed, check_key, counter_bits, host_generator
from frame_jax._plain.errors import (
    InputError,
    as_names,
    brief,
    check_choice,
    check_fields,
    check_integer,
    check_kind,
    check_positive,
    check_ranges,
    warn,
)
