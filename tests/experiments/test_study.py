import dataclasses
import errno
import json
import os
import re
import time
from pathlib import Path

import jax
import numpy as np
import pytest

import frame_jax as fj
from experiments import study
from experiments.study.settings import parse
from frame_jax.cli.main import main


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(study.Settings):
    rounds: int = study.flag(3, "How many squares.")
    kinds: tuple[str, ...] = study.flag((), "Which numbers.", choices=("odd", "even"))
    rates: tuple[float, ...] = study.flag((0.5, 1), "How fast.", quick=(1,), least=0, most=2)
    side: int = study.flag(8, "How large.", quick=4, full=16)


def measure(settings, clock):
    textures = study.read_textures(settings.images, smallest=4)
    squares = []
    for number in clock.each(range(settings.rounds), "squares"):
        time.sleep(0.01)
        squares.append(number**2)
    return {"squares": np.array(squares), "never": np.inf, "pictures": textures}


def draw(numbers):
    figure, axes = study.panels(1, 1)
    study.plot_band(axes[0, 0], numbers["squares"], [numbers["squares"]])
    return {"curve": figure}


TOY = study.Study("toy", "Squares.", measure, draw, lambda x: [f"{x['squares'].sum()}"], Settings)


def exit_status(*words):
    with pytest.raises(SystemExit) as stop:
        TOY.main(list(map(str, words)))
    return stop.value.code


def test_the_command_line_writes_flags_versions_numbers_and_figures(tmp_path, capsys):
    assert exit_status("--rounds=4", "--seeds=7", "--out_dir", tmp_path / "new") == 0
    record = json.loads((tmp_path / "new" / "toy.json").read_text())
    assert record["numbers"] == {"squares": [0, 1, 4, 9], "never": None}
    assert (record["flags"]["seeds"], record["status"]) == (7, "finished")
    assert record["versions"]["frame_jax"] == fj.__version__
    assert np.ptp(fj.read_image(tmp_path / "new" / "toy_curve.png")) > 0
    assert capsys.readouterr().out == "14\n"


def test_the_cap_cuts_a_run_short_and_full_lifts_it(tmp_path):
    capped = TOY.run(minutes=1e-6, out_dir=tmp_path)
    assert len(capped.numbers["squares"]) == 1
    assert capped.summary[0].startswith("Not converged")
    assert json.loads((tmp_path / "toy.json").read_text())["cut_short"] == ["squares"]
    lifted = TOY.run(study.Settings(minutes=1e-6, full=True))
    assert (len(lifted.numbers["squares"]), lifted.cut_short) == (3, [])


@pytest.mark.parametrize(
    ("given", "rates"),
    [(2, (2,)), ([0, 1.5], (0, 1.5)), (np.linspace(0, 1, 2), (0, 1)), (range(2), (0, 1))],
)
def test_a_list_takes_one_number_or_several(given, rates):
    words = ["--quick", "--rates", ",".join(map(str, rates))]
    assert Settings(rates=given).rates == parse(Settings, words).rates == rates


def test_quick_and_full_change_only_the_defaults():
    sizes = [Settings(**x) for x in ({}, {"quick": True}, {"full": True})]
    assert [(x.side, x.seeds) for x in sizes] == [(8, 5), (4, 2), (16, 5)]
    asked = parse(Settings, ["--quick", "--side=8", "--seeds=5"])
    assert (asked.side, asked.seeds, asked.rates) == (8, 5, (1,))
    copies = dataclasses.replace(sizes[0], quick=True), TOY.run(sizes[0], quick=True).settings
    assert copies == (sizes[1], sizes[1])
    assert TOY.run(Settings(side=8), quick=True).settings.side == 8


def test_run_names_its_arguments_if_it_is_given_another():
    with pytest.raises(TypeError, match=r"no 'rate'; use one of .*rates"):
        TOY.run(rate=1)


def test_the_cap_ends_a_fit():
    def fit(settings, clock):
        clock.check(fj.Progress(1, 2, "learning"))

    results = dataclasses.replace(TOY, measure=fit).run(minutes=1e-12)
    assert (results.numbers, results.cut_short) == ({}, ["learning"])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--seeds=0", "seeds is 0"),
        ("--seeds=x", "seeds"),
        ("--rounds=0", "rounds is 0"),
        ("--rates=1,fast", "rates holds 'fast'; use a finite number of at least 0 and at most 2"),
        ("--rates=3", "rates holds 3.0"),
        ("--rates=1,1.0", "each value once"),
        ("--rates=", "at least one value"),
        ("--minutes=nan", "minutes is nan"),
        ("--kinds=odd,prime", "'prime'; choose from odd, even"),
        ("--num_processes=2", "needs coordinator_address"),
        ("--coordinator_address=here --num_processes=2 --process_id=0", "HOST:PORT"),
        ("--colour", "colour"),
        ("--quick --full", "choose one"),
        ("fur.png", "--images"),
        ("--images=none.png", "none.png"),
        ("--images=empty", "no images"),
        ("--images=flat.png", "one grey level"),
        ("--images=tiny.png", "4 pixels a side"),
        ("--out_dir=flat.png", "--out_dir"),
        ("--out_dir=", "not a path"),
        ("--images=~nobody_at_all/fur.png", "fur.png"),
    ],
)
def test_a_mistake_gets_one_line(words, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty").mkdir()
    fj.write_image("flat.png", np.zeros((8, 8), np.uint8))
    fj.write_image("tiny.png", np.eye(3))
    assert exit_status(*words.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


@pytest.mark.parametrize(
    "changes", [{"rounds": 2.5}, {"seeds": True}, {"minutes": "1"}, {"kinds": ["prime"]}]
)
def test_run_refuses_what_the_command_line_does(changes):
    with pytest.raises(fj.InputError, match=next(iter(changes))):
        TOY.run(**changes)


def test_a_failed_write_leaves_the_earlier_results_whole(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    TOY.run(out_dir=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(fj.InputError, match="No space left"):
        TOY.run(rounds=5, out_dir=tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_protected_results_are_refused_before_any_work(tmp_path):
    (tmp_path / "toy.json").touch(0o444)
    idle = dataclasses.replace(TOY, measure=lambda *_: pytest.fail("it began to measure"))
    with pytest.raises(fj.InputError, match="read-only"):
        idle.run(out_dir=tmp_path)


def test_help_lists_the_common_flags_and_the_studys_own(capsys):
    assert exit_status("--help") == 0
    text = capsys.readouterr().out
    assert all(name in text for name in ("Squares.", "--rounds", "--images", "]quick"))


def test_seeds_are_shared_among_all_the_devices(monkeypatch):
    monkeypatch.setattr(study.cluster, "devices", jax.devices)
    found = study.together(lambda x, scale: x * scale, (0, None))(np.arange(5.0), 2.0)
    np.testing.assert_array_equal(found, [0, 2, 4, 6, 8])
    assert found.devices() == set(jax.devices())


def test_the_command_lists_the_studies_of_the_manual_and_gives_their_help(capsys):
    assert main(["study"]) == 0
    listed = re.findall(r"(?m)^  (\w+) +\S", capsys.readouterr().out)
    page = (Path(__file__).parents[2] / "docs/studies.md").read_text(encoding="utf-8")
    table = page.partition("## The studies")[2].partition("\n## ")[0]
    assert listed == sorted(re.findall(r"(?m)^\| `(\w+)`", table))
    for name in listed:
        assert main(["study", name, "--help"]) == 0
        assert capsys.readouterr().out.startswith(f"usage: frame-jax study {name} [flags]")
