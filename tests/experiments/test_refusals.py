"""A value that a study cannot honour is refused before any work, with the fix."""

import pytest

from frame_jax.cli.main import main


@pytest.mark.parametrize(
    ("line", "fix"),
    [
        ("annealing --starts=4,16 --floors=8", "lower --floors or raise --starts"),
        ("annealing --coolings=1.5", "at least 0 and at most 1"),
        ("variance --sigmas=-1", "at least 0"),
        ("baseline --side=30", "a multiple of 4"),
        ("parallel --side=20", "must divide"),
        ("classification --quick --side=300", "lower --side"),
        ("impulse --filters=1.5", "a whole number"),
        ("impulse --filters=500", "lower --filters"),
        ("parallel --batches=100", "a power of 2"),
        ("parallel --parts=bias --levels=8", "add that to --parts, or drop --levels"),
        ("signals --periods=10", "a power of 2"),
        ("signals --parts=pulses --periods=8", "add them to --parts, or drop --periods"),
        ("pursuit --textures=fabric --filters=3", "drop --filters"),
        ("pursuit --filters=500", "fewer than the bank's"),
        ("textons --side=20", "at least 30"),
        ("models --quick --side=230", "lower --side or --scored"),
        ("anealing", "start with one of annealing, baseline, classic,"),
        ("classic --windows=4", "use odd sides"),
    ],
)
def test_it_gets_one_line(line, fix, tmp_path, capsys):
    assert main(["study", *line.split(), f"--out_dir={tmp_path}"]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert fix in message
