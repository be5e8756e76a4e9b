"""The commands on several devices: two real processes on loopback, and virtual devices."""

import os
import socket
import subprocess
import sys

import jax
import numpy as np
import pytest
import references

import frame_jax as fj
from frame_jax.cli import cache, cluster, main

# The devices of each process. With more than one, the Gloo of JAX 0.12 can hang.
EACH = 2 if jax.__version_info__ < (0, 11) else 1
# The command, with few final steps in a FRAME fit.
BRIEF = """
from frame_jax.cli.main import run
from frame_jax.field.pursuit import stages
stages._affordable_steps = lambda _: 4
run()
"""
# A study in which only process 1 runs out of time.
STUDY = """
import jax
import numpy as np
from experiments import study

def measure(settings, clock):
    hurried = study.Clock(1e6 if jax.process_index() == 0 else 0)
    squares = study.together(lambda x: x * x, [0])(np.arange(settings.seeds))
    return {"found": [len([*hurried.each(range(3), "rounds")]), *jax.device_get(squares).tolist()]}

summarise = lambda numbers: [f"{jax.device_count()} {numbers['found']}"]
study.Study("toy", "", measure, lambda numbers: {}, summarise).main()
"""
# A researcher's own script, whose first word is a file.
SCRIPT = """
import signal, sys
import jax
import frame_jax as fj

address, count, own = (word.split("=")[1] for word in sys.argv[2:])
signal.signal(signal.SIGTERM, lambda *_: print("asked to stop"))
try:
    fj.join_cluster(address, int(count), int(own), files=[sys.argv[1], "missing.npz"])
except fj.InputError as error:
    print(error)
signal.raise_signal(signal.SIGTERM)
print(jax.process_count(), jax.config.read("jax_cuda_visible_devices"))
"""


def in_two_processes(folder, *lines, program=BRIEF):
    """Each process's status, stdout and stderr. They run one line, or a line each."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    environment = {**os.environ, "JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(EACH)}
    environment["PYTHONPATH"] = os.pathsep.join(sys.path)
    joining = f"--coordinator_address={address}", "--num_processes=2"
    processes = [
        subprocess.Popen(
            [sys.executable, "-c", program, *line.split(), *joining, f"--process_id={place}"],
            cwd=folder,
            env=environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        for place, line in enumerate((lines * 2)[:2])
    ]
    try:
        outputs = [each.communicate(timeout=400) for each in processes]
    finally:
        for each in processes:
            each.kill()
    return [(each.returncode, *output) for each, output in zip(processes, outputs, strict=True)]


@pytest.fixture
def run(tmp_path, monkeypatch, devices):
    """Runs a command line in this process, on 4 devices."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cache, "use", lambda: None)
    monkeypatch.setattr(cluster, "devices", lambda: devices)
    fj.write_image("photo.png", references.stripes((40, 40)))
    return lambda line: main.main(line.split())


@pytest.mark.slow
def test_two_processes_make_what_one_with_as_many_devices_does(run, tmp_path, monkeypatch, devices):
    monkeypatch.setattr(cluster, "devices", lambda: devices[: 2 * EACH])
    line = "synth photo.png --method frame --filters 1 --levels 3 --size 24x96 --out"
    first, second = in_two_processes(tmp_path, f"{line} two.png --checkpoint progress.npz")
    assert first[:2] == (0, "two.png\n"), first[2]
    assert second[:2] == (0, ""), second[2]
    assert len(fj.load("progress.npz").learner[0]) == 2 * EACH
    assert run(f"{line} one.png --checkpoint progress.npz") == 0
    one, two = fj.read_image("one.png"), fj.read_image("two.png")
    assert len(np.unique(one)) == 3
    np.testing.assert_array_equal(one, two)


@pytest.mark.slow
def test_processes_with_different_jobs_are_refused(run, tmp_path):
    lines = (f"synth photo.png --out new.png --seed {seed}" for seed in (0, 1))
    for status, _, errors in in_two_processes(tmp_path, *lines):
        assert status == 2
        assert "differ in their flags" in errors


@pytest.mark.slow
def test_a_studys_processes_share_its_work_and_its_clock_and_only_the_first_writes(tmp_path):
    lines = (f"--seeds=3 --out_dir={name}" for name in ("first", "second"))
    first, second = in_two_processes(tmp_path, *lines, program=STUDY)
    assert first[:2] == (0, f"{2 * EACH} [1, 0, 1, 4]\n"), first[2]
    assert second[:2] == (0, ""), second[2]
    assert [*tmp_path.glob("*/*")] == [tmp_path / "first/toy.json"]


@pytest.mark.slow
def test_a_script_joins_takes_its_own_gpu_keeps_its_signal_and_has_its_files_compared(tmp_path):
    for name in "ab":
        (tmp_path / name).write_text(name)
    results = in_two_processes(tmp_path, "a", "b", program=SCRIPT)
    for place, (status, output, errors) in enumerate(results):
        assert status == 0, errors
        refusal, *rest = output.splitlines()
        assert "differ in their flags or files" in refusal
        assert rest == ["asked to stop", f"2 {place}"]


def test_each_device_makes_a_sample_and_the_seed_decides_it(run):
    model = fj.mrf.fit_gaussian(fj.read_image("photo.png"), radius=2)
    fj.save("model.npz", model)
    assert run("sample model.npz --count 6 --seed 3 --out new.npy") == 0
    for place in range(6):
        expected = fj.sample(jax.random.fold_in(jax.random.key(3), place), model, (40, 40))
        # The file has the exemplar's 8 bits, and writing to integers clips.
        found = fj.read_image(f"new_{place}.npy")
        np.testing.assert_allclose(found, np.clip(expected, 0, 1), atol=0.003)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--num_processes 2", "needs --coordinator_address"),
        ("--coordinator_address here --num_processes 2 --process_id 0", "HOST:PORT"),
        ("--coordinator_address 127.0.0.1:1 --num_processes 2 --process_id 2", "from 0 to 1"),
    ],
)
def test_bad_cluster_flags_are_named(run, capsys, flags, cause):
    assert run(f"synth photo.png --out new.png {flags}") == 2
    assert cause in capsys.readouterr().err
