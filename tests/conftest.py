import gc
import itertools
import os
import subprocess
import sys
from pathlib import Path

import jax
import pytest

import frame_jax
from experiments import study
from frame_jax._plain import registry
from frame_jax.cli import cache, cluster

pytest.register_assert_rewrite("enumeration")
# What a test registers is forgotten, so the package must have registered all its own names by then.
assert frame_jax.register
# Only what is given `devices` uses more than the first.
jax.config.update("jax_num_cpu_devices", 4)
cache.spare_memory_maps()
# Tracing makes many objects and little garbage.
gc.set_threshold(100_000)
CACHE = Path(__file__).parents[1] / "build/compiled"
# The plainer CPU emitters compile a third faster, and less optimisation saves a further seventh.
QUICK_COMPILATION = (
    "--xla_cpu_use_fusion_emitters=false",
    "--xla_backend_optimization_level=1",
    "--xla_llvm_disable_expensive_passes=true",
    # The other core is busy, so compiling a program in parts gains nothing.
    "--xla_cpu_parallel_codegen_split_count=1",
)


def pytest_configure():
    """Asks XLA to compile quickly. Any XLA_FLAGS, even empty, wins."""
    # The threads of one worker's OpenBLAS would spin while they wait for the other worker's core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if "XLA_FLAGS" not in os.environ:
        flags = {"XLA_FLAGS": " ".join(QUICK_COMPILATION)}
        # An XLA that does not know a flag ends the process.
        probe = [sys.executable, "-c", "import jax; jax.devices('cpu')"]
        found = subprocess.run(probe, env=os.environ | flags, capture_output=True)
        os.environ.update(flags if found.returncode == 0 else {"XLA_FLAGS": ""})


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Marks the later cases that are slow, and puts the files in order."""
    for before, item in itertools.pairwise(items):
        if item.get_closest_marker("slow_after_first") and item.function is before.function:
            item.add_marker("slow")
    # A worker takes a file at a time, so the longest go first, or one would finish alone.
    items.sort(key=lambda item: item.path.stem not in ("test_docs", "test_notebooks"))


@pytest.fixture(scope="session", autouse=True)
def _commands_and_studies_use_one_device():
    with pytest.MonkeyPatch.context() as patch:
        for module in (cluster, study.cluster):
            patch.setattr(module, "devices", lambda: jax.devices()[:1])
        yield


@pytest.fixture(scope="session", autouse=True)
def _compilation_cache():
    """Compiling is most of the tests' time, so workers, subprocesses and runs share one cache."""
    folder = jax.config.values["jax_compilation_cache_dir"] or str(CACHE)
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_COMPILATION_CACHE_DIR", folder)
        patch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
        yield


@pytest.fixture(autouse=True)
def _own_registry(monkeypatch):
    """What a test registers is forgotten after it."""
    monkeypatch.setattr(registry, "_ENTRIES", {x: dict(y) for x, y in registry._ENTRIES.items()})


@pytest.fixture(scope="module", autouse=True)
def _release_programs():
    """All the compiled programs together would use up a process's memory maps."""
    yield
    jax.clear_caches()
