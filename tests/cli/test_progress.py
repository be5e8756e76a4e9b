import threading
import time

import pytest

from frame_jax.cli import progress


def test_quick_work_shows_nothing(capsys):
    with progress.ticking("drawing"):
        pass
    assert capsys.readouterr() == ("", "")


def test_slow_work_shows_a_clock_which_stops_when_the_work_fails(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_TICK_SECONDS", (0.01, 0.01))
    shown, deadline = "", time.monotonic() + 60
    with pytest.raises(KeyboardInterrupt), progress.ticking("drawing"):
        while "drawing: 00:" not in shown and time.monotonic() < deadline:
            time.sleep(0.01)
            shown += capsys.readouterr().err
        raise KeyboardInterrupt
    assert "drawing: 00:" in shown
    assert not [each for each in threading.enumerate() if "(tick)" in each.name]
