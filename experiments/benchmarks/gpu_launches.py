"""Compiles the samplers for an NVIDIA H100, on a machine with no GPU, and counts their kernels.

    python -m venv gpu && gpu/bin/pip install ".[cuda]"
    gpu/bin/python -m experiments.benchmarks.gpu_launches --field FIELD.npz --multiscale MODEL.npz

XLA's own GPU compiler does the work, so a program that it refuses would fail on a card too. Nothing
is run: these are counts, not times. A program of small kernels takes about as long as their
launches, and a loop or a branch that depends on data also makes the host wait for the card. The
environment takes 6 GB, so this is not part of the other benchmarks.
"""

import dataclasses
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from unittest import mock

import jax
import numpy as np
from absl import app, flags
from jax.experimental import topologies

import frame_jax as fj
from experiments.benchmarks.table import report

_FIELD = flags.DEFINE_string("field", None, "A saved FRAME model.")
_MULTISCALE = flags.DEFINE_string("multiscale", None, "A saved multiscale model.")

H100 = """
gpu_device_info {
  threads_per_block_limit: 1024  threads_per_warp: 32  threads_per_core_limit: 2048
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 232448  shared_memory_per_core:
      233472
  registers_per_core_limit: 65536  registers_per_block_limit: 65536
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
  core_count: 132  fpus_per_core: 128  clock_rate_ghz: 1.98
  memory_bandwidth: 3352320000000  l2_cache_size: 52428800  device_memory_size: 84929347584
  cuda_compute_capability { major: 9 }
}
platform_name: "CUDA"  device_description_str: "NVIDIA H100 80GB HBM3"
dnn_version_info { major: 9 minor: 7 }  runtime_version { major: 12 minor: 9 }
"""
# Autotuning times kernels on the card.
OPTIONS: dict[str, Any] = {"xla_gpu_autotune_level": 0, "xla_gpu_enable_triton_gemm": False}
KERNELS = {"fusion", "custom-call", "copy", "sort", "fft", "cholesky", "triangular-solve"}
INSTRUCTION = re.compile(r"^\s+(?:ROOT )?%\S+ = (?:\(.*?\)|\S+) ([a-z-]+)\(")


@dataclass
class Block:
    """Straight-line code, with its loops and branches. `times` is None if data decide it."""

    name: str
    times: int | None
    kernels: int
    inner: list["Block"]

    def launches(self) -> int:
        """All the kernels, if every branch is taken and each loop of unknown length runs once."""
        times = 1 if self.times is None else self.times
        return times * (self.kernels + sum(block.launches() for block in self.inner))

    def waits(self) -> int:
        """The loops and the branches for which the host must wait."""
        return (self.times is None) + sum(block.waits() for block in self.inner)

    def lines(self, depth: int = 0) -> list[str]:
        times = "? (the host waits)" if self.times is None else self.times
        own = f"{'  ' * depth}{self.name} x {times}: {self.kernels} kernels"
        return [own, *(line for block in self.inner for line in block.lines(depth + 1))]


@dataclass
class Report:
    program: Block
    compile_seconds: float
    temporary_bytes: int

    def __str__(self) -> str:
        costs = f"{self.compile_seconds:.1f} CPU s; {self.temporary_bytes / 2**20:.0f} MiB"
        return f"{self.program.launches()}; {self.program.waits()}; {costs}"


def measure(function: Callable, *arguments: Any) -> Report:
    """Compiles `function(*arguments)`, whose arguments are pytrees of arrays."""
    card = topologies.get_topology_desc(
        platform="cuda", target_config=H100, topology="1x1x1"
    ).devices[0]
    on_card = jax.sharding.SingleDeviceSharding(card)
    shapes = jax.eval_shape(lambda: arguments)
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=on_card), shapes
    )
    # The library lays its work out for JAX's default platform.
    with mock.patch.object(jax, "default_backend", lambda: "gpu"):
        lowered = jax.jit(function).lower(*shapes)
    start = time.process_time()
    compiled: Any = lowered.compile(OPTIONS)
    seconds = time.process_time() - start
    bodies = dict(re.findall(r"^(ENTRY|%\S+) [^\n]*\{\n(.*?)^\}", compiled.as_text(), re.M | re.S))
    return Report(
        _block(bodies, "ENTRY", "program", 1),
        seconds,
        compiled.memory_analysis().temp_size_in_bytes,
    )


def _block(bodies: dict[str, str], computation: str, name: str, times: int | None) -> Block:
    block = Block(name, times, 0, [])
    for line in bodies[computation].splitlines():
        operation = match[1] if (match := INSTRUCTION.match(line)) else None
        if operation == "while":
            known = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
            body = re.findall(r"body=(%[\w.-]+)", line)[0]
            block.inner.append(_block(bodies, body, "while", int(known[1]) if known else None))
        elif operation == "conditional":
            branches = re.findall(
                r"(?:branch_computations=\{|true_computation=)(.*?)(?:\}|, metadata|$)", line
            )[0]
            blocks = [
                _block(bodies, each, "branch", None) for each in re.findall(r"%[\w.-]+", branches)
            ]
            block.inner.append(max(blocks, key=Block.launches))
        elif operation in ("call", "async-start"):
            inside = _block(bodies, re.findall(r"(?:to_apply|calls)=(%[\w.-]+)", line)[0], name, 1)
            block.kernels += inside.kernels
            block.inner += inside.inner
        else:
            block.kernels += operation in KERNELS
    return block


def _cases() -> dict[str, tuple]:
    """Each program's function, and its arguments after the key."""
    cases: dict[str, tuple] = {}
    if _FIELD.value:
        field, image = fj.load(_FIELD.value), np.zeros((128, 128, 1), np.float32)
        options = dataclasses.replace(fj.frame.Options().learning, sampler="surrogate")
        chain = fj.frame.as_maxent(field), np.zeros((128, 128), np.int32)
        state = fj.learning.init(field, np.stack([image] * 4), options=options)
        cases = {
            "A Gibbs sweep of 128x128": (lambda *x: fj.gibbs.BlockSampler().step(*x)[0], *chain),
            "A surrogate sweep": (lambda *x: fj.gibbs.SurrogateSampler().step(*x)[0], *chain),
            "A learning step of 4 chains": (
                lambda x, y: fj.learning.step(x, y, options=options),
                state,
            ),
            "`fj.sample`, for each sweep": (lambda x, y: fj.sample(x, y, (128, 128)), field),
        }
    if _MULTISCALE.value:
        model = fj.load(_MULTISCALE.value)
        cases["A multiscale sample of 256x256"] = lambda x, y: fj.sample(x, y, (256, 256)), model
    return cases


def main(_: list[str]) -> None:
    """Prints each program's loops, and then its row."""
    jax.config.update("jax_platforms", "cpu")
    if not (cases := _cases()):
        raise app.UsageError("give --field, --multiscale or both.")
    for label, (function, *arguments) in cases.items():
        found = measure(function, jax.random.key(0), *arguments)
        print(*found.program.lines(), sep="\n")
        report(f"{label}: launches; waits; compiling; temporaries", str(found))


if __name__ == "__main__":
    app.run(main)
