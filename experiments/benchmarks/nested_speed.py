"""`synth --method nested` on 180x180 pixels, compilation included, in sweeps of the C baseline.

python -m experiments.benchmarks.nested_speed EXEMPLAR
"""

from absl import app

from experiments.benchmarks import commands
from experiments.benchmarks.table import report


def main(argv: list[str]) -> None:
    """Prints the time and the peak memory."""
    if len(argv) != 2:
        raise app.UsageError("give one exemplar.")
    report("`synth --method nested`, 180x180", commands.synth(argv[1], 180, "--method=nested"))


if __name__ == "__main__":
    app.run(main)
