import numpy as np
import pytest

import frame_jax as fj
from experiments import models


def test_independent_pixels_cost_their_entropy():
    seen, held_out = np.random.default_rng(0).integers(0, [4, 16], (2, 300, 300, 2)) / 255
    assert models.independent_bits(seen, held_out) == pytest.approx(2 + 4, abs=0.01)


def test_a_gaussian_field_costs_what_its_autoregression_does(tmp_path):
    """With innovations of a deviation of 8 levels, that is `log2(8 sqrt(2 pi e))` bits."""
    rows = np.random.default_rng(0).normal(0, 8, (96, 260))
    for column in range(1, rows.shape[1]):
        rows[:, column] += 0.9 * rows[:, column - 1]
    fj.write_image(tmp_path / "rows.png", np.uint8(np.rint(128 + rows[:, 100:])))
    own = {"side": 96, "scored": 64, "models": ["independent", "gaussian"]}
    results = models.run(images=tmp_path / "rows.png", quick=True, **own)
    plain, field = (results.numbers["rows"][name] for name in own["models"])
    np.testing.assert_allclose(field["bits"], np.log2(8 * (2 * np.pi * np.e) ** 0.5), atol=0.08)
    assert plain["bits"].min() > field["bits"].max() + 1
    assert field["histograms"] < plain["histograms"] / 2
    assert results.summary[-1].startswith("rows, gaussian: 5.")


@pytest.mark.slow
def test_the_quick_models_beat_independent_pixels():
    found = models.run(quick=True).numbers["fur"]
    for name in ("gaussian", "frame", "conditional"):
        # FRAME has an interval, which is wide after so few annealing steps. The others are exact.
        assert found[name]["bits"].mean() < found["independent"]["bits"].min() - 0.5, name
        assert (np.ptp(found[name]["bits"]) > 0) == (name == "frame")
        assert found[name]["histograms"] < found["independent"]["histograms"], name
