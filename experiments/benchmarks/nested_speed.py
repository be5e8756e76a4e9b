"""One `synth` command, with an empty compilation cache, in sweeps of the C baseline.

python -m experiments.benchmarks.synth_time EXEMPLAR --crop 180 -- --method nested
"""

import tempfile
from pathlib import Path

from absl import app, flags

import frame_jax as fj
from experiments.benchmarks import commands, plain_gibbs

_CROP = flags.DEFINE_integer("crop", None, "Use only the top left NxN of the exemplar.", 8)
_OUT = flags.DEFINE_string("out", None, "Where to keep the sample.")


def main(argv: list[str]) -> None:
    """Prints the time and the peak memory."""
    if len(argv) < 2:
        raise app.UsageError("give an exemplar, then -- and the flags of synth.")
    baseline = plain_gibbs.sweep_seconds()
    with tempfile.TemporaryDirectory() as folder:
        exemplar, out = Path(folder, "exemplar.png"), _OUT.value or Path(folder, "new.png")
        fj.write_image(exemplar, fj.read_image(argv[1])[: _CROP.value, : _CROP.value])
        seconds, memory = commands.frame_jax(["synth", exemplar, "--out", out, *argv[2:]], folder)
    print(f"a C sweep: {baseline * 1e3:.0f} ms")
    print(f"synth: {seconds:.1f} s, {seconds / baseline:.0f} C sweeps, {memory:.2f} GB")


if __name__ == "__main__":
    app.run(main)
