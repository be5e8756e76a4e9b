"""The rows that a benchmark gives to the table of `python -m experiments.benchmarks`."""


def report(label: str, figure: str) -> None:
    """Prints a row. Whatever else a benchmark prints is detail."""
    print(f"| {label} | {figure} |", flush=True)


def is_row(line: str) -> bool:
    """Whether `report` printed it."""
    return line.startswith("| ")
