"""A value that a study cannot honour is refused before any work, with the fix."""

import importlib

import pytest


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
        ("classic --windows=4", "use odd sides"),
    ],
)
def test_it_gets_one_line(line, fix, tmp_path, capsys):
    name, *words = line.split()
    with pytest.raises(SystemExit, match="2"):
        importlib.import_module(f"experiments.{name}").STUDY.main([*words, f"--out_dir={tmp_path}"])
    (message,) = capsys.readouterr().err.splitlines()
    assert fix in message
