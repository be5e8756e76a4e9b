"""With `jax_enable_x64` on, every family and task still works, and gives float32."""

import jax
import numpy as np
import pytest
import references

import frame_jax as fj

pytestmark = pytest.mark.slow

IMAGE = references.stripes((32, 32)).astype(float)
COLOUR = np.dstack([IMAGE, IMAGE.T, IMAGE**2])
MASK = np.pad(np.ones((6, 6), bool), 13)
MULTISCALE = fj.multiscale.Options(textons=8, filters=4, octaves=2)
BRIEF = fj.multiscale.SampleOptions(effort=0.05)


@pytest.fixture(autouse=True)
def key():
    # Before JAX 0.8 it was experimental.
    with (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64():
        yield jax.random.key(0)


def assert_single(*results):
    for leaf in jax.tree.leaves(results):
        assert leaf.dtype == np.float32
        assert np.isfinite(leaf).all()


def mixture(**settings):
    options = fj.mixture.Options(window=4, components=4, steps=2, **settings)
    return lambda key: fj.mixture.fit(key, COLOUR, options=options)[0]


FITS = {
    "multiscale": lambda key: fj.multiscale.fit(key, COLOUR, options=MULTISCALE)[0],
    "gaussian": lambda key: fj.mrf.fit_gaussian(COLOUR, radius=1),
    "pieces": mixture(scale=2),
    "discrete": mixture(form="discrete"),
    "bernoulli": mixture(form="bernoulli", joint=False, levels=4),
}


@pytest.mark.parametrize("name", FITS)
def test_a_family_fits_samples_scores_and_inpaints(key, name):
    model, options = FITS[name](key), BRIEF if name == "multiscale" else None
    assert_single(model, fj.sample(key, model, (32, 32), options=options))
    assert_single(fj.energy(model, COLOUR), fj.inpaint(key, model, COLOUR, MASK, options=options))
    if name == "multiscale":
        assert_single(fj.multiscale.loss(model, COLOUR))
    if name != "gaussian":
        assert_single(fj.sample(key, model, (32, 32), init=COLOUR, options=options))
    if isinstance(model, fj.mixture.Model):
        assert_single(model.means(), fj.mixture.posterior(model, COLOUR[:4, :4], np.eye(4)))


def test_labels_blends_and_materials(key):
    model, _ = fj.multiscale.fit(key, COLOUR > 0.5, options=MULTISCALE)
    maps, options = {"colour": COLOUR}, fj.mixture.Options(window=4, components=4, scale=2)
    assert_single(fj.multiscale.blend(key, model, model, 0.5))
    assert_single(fj.multiscale.material(key, maps, options=MULTISCALE, sample_options=BRIEF))
    assert_single(fj.mixture.material(key, maps, options=options))


@pytest.mark.parametrize("name", ["heeger_bergen", "de_bonet", "efros_leung", "quilt", "fill"])
def test_a_classic_method(key, name):
    assert_single(getattr(fj.classic, name)(key, COLOUR, MASK if name == "fill" else (16, 16)))


def test_the_signal_layer(key):
    image, counts = jax.numpy.asarray(IMAGE), np.ones(5)
    assert_single(fj.pyramids.laplacian(image, 2), fj.pyramids.steerable(image, 1))
    assert_single(fj.filters.local_energy(image, [fj.filters.spectrum_analyser(4)]))
    assert_single(fj.histograms.histogram(image, (0, 1), 5, smoothing=1.0, weights=MASK))
    assert_single(fj.histograms.histogram(image, (0, 1), 5))
    assert_single(fj.histograms.lookup(image, counts, (0, 1)), fj.histograms.smooth(counts, 1.0))
    assert_single(fj.histograms.diffuse(counts, 1.0), fj.histograms.distance(counts, counts))


def test_shape_from_texture():
    image = references.stripes((96, 96)).astype(float)
    for focal_length in (None, 100.0):
        pose = fj.shape.plane(image, focal_length=focal_length)
        assert_single(pose.slant, pose.tilt, pose.misfit, pose.normal)
        assert_single(fj.shape.rectify(image, pose, focal_length=focal_length))
    assert_single(fj.shape.normals(IMAGE, IMAGE))


def test_the_tasks_on_the_host(key):
    image = references.stripes((64, 64)).astype(float)
    assert_single(fj.tasks.find_defects(fj.tasks.fit_detector(key, image), image).scores)
    assert fj.tasks.segment(image, regions=2).dtype == np.uint8
    assert fj.tasks.search(IMAGE, [IMAGE.T, IMAGE]).argmin() == 1
    for method in ("scattering", "textons", "likelihood"):
        classifier = fj.tasks.fit_classifier(key, {"a": [image], "b": [image.T]}, method=method)
        assert fj.tasks.classify(classifier, image)["a"] > 0.5
