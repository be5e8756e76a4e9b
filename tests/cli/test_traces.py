"""The commands keep their programs as traced, and find them again only where that is right."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import references

import frame_jax as fj

PROGRAM = """
import sys, jax
from frame_jax.cli import main

def listen(event, _, fun_name=None):
    if fun_name == "flat" and event.endswith("jaxpr_trace_duration"):
        print("traced")

jax.monitoring.register_event_duration_secs_listener(listen)
sys.exit(main.main(sys.argv[2:], is_alone=sys.argv[1] == "alone"))
"""


@pytest.mark.slow
def test_a_kept_trace_gives_the_same_picture_and_is_dropped_if_it_is_damaged_or_stale(tmp_path):
    fj.write_image(tmp_path / "photo.png", references.stripes((40, 56)))
    shutil.copytree(Path(fj.__file__).parent, tmp_path / "frame_jax")
    environment = os.environ | {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "new"),
        "PYTHONPATH": ".",
    }

    def synth(mode, size="--size=130x40"):
        """How many programs it traced to keep, and its picture."""
        line = [sys.executable, "-c", PROGRAM, mode, "synth", "photo.png", "--out=new.png", size]
        output = subprocess.check_output(line, cwd=tmp_path, env=environment, text=True)
        return output.count("traced"), (tmp_path / "new.png").read_bytes()

    count, first = synth("alone")
    assert count >= 3
    assert synth("alone") == (0, first) == synth("inside a program")
    # Only the last step, which gives the colours, knows the size.
    assert synth("alone", "--size=70x190")[0] == 1
    for each in tmp_path.glob("new/traced_*"):
        each.write_bytes(each.read_bytes()[:-9] + b"different")
    assert synth("alone") == (count, first)
    source = tmp_path / "frame_jax/multiscale/schedule.py"
    source.write_text(source.read_text().replace("MOMENTUM = 0.8", "MOMENTUM = 0.7"))
    again, changed = synth("alone")
    assert again == count and changed != first
