"""A user's own parts, as saving, plotting and the commands find them."""

import dataclasses
import json
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure

import frame_jax as fj
from frame_jax import plot
from frame_jax.cli import main

KEY = jax.random.key(0)
PLUGIN = """
import dataclasses
import jax
import numpy as np
import frame_jax as fj

@fj.pytree
class Flat:
    grey: jax.Array
    shape: tuple = fj.static()
    dtype: str = fj.static(default="uint8")
    channels, value_range = 1, (0.0, 1.0)

@dataclasses.dataclass(frozen=True)
class Options:
    lift: float = 0.0

def fit(key, images, *, options, valid, callback):
    return Flat(np.float32(np.mean(images[0]) + options.lift), images[0].shape[:2]), {}

def sample(key, model, shape, *, init, options):
    return jax.numpy.full((*shape, 1), model.grey)

fj.register("lab.flat", fj.Family(model=Flat, sample=sample, explain="lab_plugin:explain"))
fj.register("flat", fj.Method(fit=fit, options=Options, settings={"lift": (0.2, "is added.")}))

def explain(model, history, sample):
    from matplotlib.figure import Figure
    return Figure(label=str(sample.shape))
"""


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    (tmp_path / "lab_plugin.py").write_text(PLUGIN, encoding="utf-8")
    fj.write_image(tmp_path / "in.png", np.full((8, 8), 0.2))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FRAME_JAX_PLUGINS", "lab_plugin")
    yield
    sys.modules.pop("lab_plugin", None)


def test_a_registered_family_is_fitted_saved_sampled_and_plotted(plugin):
    assert main.main(["fit", "in.png", "--method=flat", "--lift=0.4", "--out=m.npz"]) == 0
    assert main.main(["sample", "m.npz", "--size=5x3", "--out=new.png"]) == 0
    np.testing.assert_allclose(fj.read_image("new.png"), np.full((3, 5, 1), 0.6), atol=0.003)
    assert main.main(["synth", "in.png", "--method=flat", "--out=new.png"]) == 0
    np.testing.assert_allclose(fj.read_image("new.png"), 0.4, atol=0.003)
    figure = plot.explain(fj.load("m.npz"))
    assert isinstance(figure, Figure)
    assert figure.get_label() == "(192, 192, 1)"
    with pytest.raises(fj.InputError, match="no `energy_map`"):
        fj.energy(fj.load("m.npz"), np.zeros((3, 3)))


def test_mistakes_about_plugins_are_one_line(plugin, monkeypatch, capsys):
    assert main.main(["synth", "in.png", "--lift=1", "--out=new.png"]) == 2
    assert "use --method flat" in capsys.readouterr().err
    monkeypatch.setenv("FRAME_JAX_PLUGINS", "lab_absent")
    assert main.main(["synth", "in.png", "--out=new.png"]) == 2
    assert "lab_absent" in capsys.readouterr().err


@pytest.mark.parametrize(
    "node",
    [
        {"type": "lab_plugin.Flat", "fields": {}},
        {"type": "lab_plugin", "fields": {}},
        {"function": "lab_plugin:sample"},
    ],
)
def test_loading_imports_nothing_that_a_file_names(plugin, node):
    header = {"format": "frame-jax", "version": 1, "model": node}
    np.savez("named.npz", header=np.array(json.dumps(header)))
    with pytest.raises(fj.InputError, match="not registered"):
        fj.load("named.npz")
    assert "lab_plugin" not in sys.modules


def test_loading_does_not_call_a_registered_function(tmp_path):
    calls = []
    fj.register("lab.function", lambda **_: calls.append(1))
    header = {"format": "frame-jax", "version": 1, "model": {"type": "lab.function", "fields": {}}}
    np.savez(tmp_path / "named.npz", header=np.array(json.dumps(header)))
    with pytest.raises(fj.InputError, match="not a class"):
        fj.load(tmp_path / "named.npz")
    assert not calls


def test_a_function_is_given_again_or_is_saved_by_its_registered_name(tmp_path):
    def squares(signal):
        return signal[..., None] ** 2

    signal = np.linspace(0, 1, 7)
    features = [fj.maxent.histogram_feature(squares, ranges=(0, 1), bins=3)]
    model = fj.maxent.observe(features, signal, fj.gibbs.BlockSampler())
    model = dataclasses.replace(model, potentials=(np.float32([[0, 0.5, 1]]),))
    fj.save(tmp_path / "model.npz", model)
    for wrong in ([], [squares, squares], squares):
        with pytest.raises(fj.InputError, match="function"):
            fj.load(tmp_path / "model.npz", functions=wrong)
    given = fj.load(tmp_path / "model.npz", functions=[squares])
    assert fj.energy(given, signal) == pytest.approx((signal**2).sum())
    fj.register("lab.squares", squares)
    fj.save(tmp_path / "model.npz", model)
    assert fj.energy(fj.load(tmp_path / "model.npz"), signal) == pytest.approx((signal**2).sum())


def test_a_name_is_not_taken_over_but_a_definition_may_be_run_again():
    def define():
        return fj.register("lab.thing")(fj.pytree(type("Thing", (), {})))

    assert define() is not define()
    for name in ("field", "lab.thing"):
        with pytest.raises(fj.InputError, match="choose another"):
            fj.register(name, np.sin)
    with pytest.raises(fj.InputError, match="subclass"):
        fj.register("lab.other", fj.Family(model=fj.maxent.Model))


def test_a_model_prints_as_a_short_summary():
    folder = Path(__file__).parents[1] / "io/version1"
    for name in ("frame", "nested", "multiscale", "mixture", "gaussian", "classifier", "detector"):
        text = repr(fj.load(f"{folder}/{name}.npz"))
        assert len(text) < 600
        assert "\n" not in text
    assert "potentials=float32[1, 3]" in repr(fj.frame.from_filters([[1]], [[0, 1, 2]], [(0, 1)]))
