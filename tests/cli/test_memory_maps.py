"""The commands drop compiled programs before Linux's limit on memory maps ends the process."""

import os
import subprocess
import sys

import pytest

# It runs in a process of its own, because a command's settings last as long as that.
PROGRAM = """
import contextlib, sys
import jax, jax.numpy as jnp, numpy as np
from frame_jax._base import compiled
from frame_jax.cli import cache, main

def growth():
    jax.clear_caches()
    double, counts = compiled()(lambda x: jnp.sin(x) * 2), [cache._maps()]
    for size in range(1, 41):
        np.testing.assert_allclose(double(np.ones(size)), 2 * np.sin(1), rtol=1e-6)
        counts.append(cache._maps())
    return max(counts) - counts[0], counts[0]

growth()
unbounded, before = growth()
cache._most_maps = lambda: 2 * (before + unbounded // 4)
in_library = growth()[0]
with contextlib.redirect_stdout(sys.stderr):
    main.main(["sample", "no such model.npz", "--out=new.png"])
print(unbounded, in_library, growth()[0])
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the limit is Linux's")
def test_a_command_drops_programs_before_the_maps_run_out_and_the_library_does_not():
    environment = os.environ | {"JAX_PLATFORMS": "cpu"}
    found = subprocess.check_output([sys.executable, "-c", PROGRAM], env=environment)
    unbounded, in_library, in_command = map(int, found.split())
    assert in_command < unbounded / 2 < in_library
