import dataclasses

import jax
import numpy as np
import pytest
import references
from scipy.spatial import distance

import frame_jax as fj
from frame_jax import plot
from frame_jax.field.nesting import marginals, selectors
from frame_jax.field.nesting.statistics import CliqueStatistics, divergence
from frame_jax.nested import Clique

KEY = jax.random.key(0)
PLANTED = (3, -11), (14, 5)
QUICK = fj.nested.Options(
    levels=4,
    selectors=["pairs"],
    reach=20,
    rounds=20,
    patience=4,
    final_steps=100,
    chain_shape=(64, 64),
)


@pytest.fixture(scope="module")
def planted():
    model = fj.mrf.potts(4, {(0, 1): 0.3, PLANTED[0]: 0.8, PLANTED[1]: -0.8})
    return np.asarray(fj.gibbs.run(KEY, model, np.zeros((120, 160)), 60))


@pytest.fixture(scope="module")
def fitted(planted):
    reports = []
    return *fj.nested.fit(KEY, planted, options=QUICK, callback=reports.append), reports


@pytest.mark.slow
def test_planted_offsets_are_found_and_samples_have_them(fitted, planted):
    model, history, _ = fitted
    assert {each.offsets[1] for each in model.cliques[3:5]} == set(PLANTED)
    assert history["interaction"][20 + 3, 20 - 11] == history["interaction"].max()
    sample = np.asarray(fj.sample(KEY, model, (90, 101)))
    for offset in PLANTED:
        expected, found = ((x == np.roll(x, offset, (0, 1))).mean() for x in (planted, sample))
        assert found == pytest.approx(expected, abs=0.025)
    assert len(plot.explain(model, history=history, sample=sample, steps=0).axes) > len(
        model.cliques
    )


def test_validation_reverts_to_the_best_and_potentials_stay_until_the_last_stage(fitted):
    model, history, reports = fitted
    is_better = history["validation"] <= history["best_validation"]
    assert not is_better[-4:].any()
    assert len(model.cliques) == history["cliques"][is_better][-1] < history["cliques"].max()
    first, before = reports[0].state.present.potentials, reports[-2].state.best.potentials
    np.testing.assert_array_equal(before[:5], first)
    assert np.abs(model.potentials[:5] - first).max() > 0.01
    assert reports[-1].done == reports[-1].total


def test_refitting_moves_them(planted, fitted):
    options = dataclasses.replace(QUICK, refit=True, rounds=1, final_steps=0)
    model, _ = fj.nested.fit(KEY, planted, options=options)
    assert np.abs(model.potentials[:3] - fitted[2][0].state.present.potentials[:3]).max() > 0.01


@pytest.mark.slow
def test_a_saved_checkpoint_resumes_to_the_same_model(fitted, planted, tmp_path):
    model, _, reports = fitted
    fj.save(tmp_path / "state.npz", reports[1].state)
    resume = fj.load(tmp_path / "state.npz")
    fj.save(tmp_path / "model.npz", fj.nested.fit(KEY, planted, options=QUICK, resume=resume)[0])
    jax.tree.map(np.testing.assert_array_equal, fj.load(tmp_path / "model.npz"), model)
    with pytest.raises(fj.InputError, match="another fit"):
        fj.nested.fit(KEY, planted[1:], options=QUICK, resume=resume)


@pytest.mark.slow
def test_cliques_join_the_filters_of_a_start():
    image, bank = references.stripes((60, 80)), [fj.filters.laplacian_of_gaussian(1)]
    options = fj.frame.Options(
        bank=bank, levels=4, pursue=False, final_steps=30, chain_shape=(48, 48)
    )
    start, _ = fj.frame.fit(KEY, image, options=options)
    options = dataclasses.replace(QUICK, selectors=["stars"], rounds=1, patience=None, reach=6)
    reports = []
    model, _ = fj.nested.fit(KEY, image, options=options, start=start, callback=reports.append)
    np.testing.assert_array_equal(reports[-2].state.best.potentials[:1, :24], start.potentials)
    assert (len(model.filters), model.cliques[-1].order) == (1, 9)
    options = fj.nested.SampleOptions(tile=False, settle=60)
    found = fj.frame.histograms(
        model, fj.sample(KEY, model, (70, 72), options=options), boundary="valid"
    )
    assert fj.histograms.distance(found, model.observed).mean() < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(40, 50), (1, 400)])
def test_a_constant_image_gives_a_constant_sample(shape):
    options = dataclasses.replace(QUICK, chain_shape=shape, rounds=1, clahe=True)
    model, _ = fj.nested.fit(KEY, np.full(shape, 0.25), options=options)
    assert np.isfinite(model.potentials).all()
    assert (model.palette == 0.25).all()


def test_counts_agree_with_the_fields_own_and_skip_gaps():
    rng = np.random.default_rng(0)
    numbers, clique = rng.integers(3, size=(20, 30)), Clique([(0, 0), (2, -5)])
    model = fj.nested.from_cliques([clique], [np.zeros(9)], levels=3)
    expected = fj.frame.histograms(model, numbers / 2, boundary="valid")[0]
    statistics = CliqueStatistics([np.pad(numbers, 3, constant_values=-1)], 3)
    np.testing.assert_allclose(statistics.histogram(clique), expected, atol=1e-6)
    np.testing.assert_allclose(statistics.pairs((4, 6))[4 + 2, 6 - 5], expected, atol=1e-6)
    first, second = rng.dirichlet(np.ones(9), 2)
    assert divergence(first, second) == pytest.approx(distance.jensenshannon(first, second) ** 2)


@pytest.mark.parametrize(
    ("name", "kind", "order", "count"),
    [
        ("pairs", "levels", 2, 2),
        ("triples", "levels", 3, 1),
        ("bp5", "binary", 5, 2),
        ("bp9", "binary", 9, 1),
        ("stars", "binary", 9, 1),
    ],
)
def test_each_selector_picks_what_noise_gets_wrong(name, kind, order, count):
    stripes = np.rint(3 * references.stripes((50, 50))).astype(int)
    noise = np.random.default_rng(0).permutation(stripes.ravel()).reshape(50, 50)
    chosen = tuple(Clique([(0, 0), x]) for x in [(0, 1), (4, 0), (2, 6)])
    search = selectors.Search(
        CliqueStatistics([stripes], 4), CliqueStatistics([noise], 4), chosen, 12, (12, 12)
    )
    picks = selectors.SELECTORS[name](search)
    assert [(each.kind, each.order) for each in picks] == [(kind, order)] * count
    for each in picks:
        assert distance.pdist(each.offsets).max() < 12.5
        assert divergence(search.training.histogram(each), search.samples.histogram(each)) > 0.1


@pytest.mark.slow
def test_a_selector_may_be_a_function():
    def knights(search):
        moves = [fj.nested.Clique([(0, 0), offset]) for offset in [(1, 2), (2, 1), (2, -1)]]
        return search.ranked(moves)[:1]

    # Pixels a move of (1, 2) apart are equal.
    y, x = np.indices((48, 48))
    image = np.random.default_rng(0).integers(2, size=200)[2 * y - x + 48].astype(np.float32)
    options = fj.nested.Options(
        selectors=knights, rounds=1, steps=2, release=0, final_steps=0, chain_shape=(16, 16)
    )
    reports = []
    model, _ = fj.nested.fit(jax.random.key(0), image, options=options, callback=reports.append)
    assert model.cliques[-1] == fj.nested.Clique([(0, 0), (1, 2)])
    assert reports[0].message.startswith("knights")
    with pytest.warns(UserWarning, match="cannot tell"):
        fj.nested.fit(jax.random.key(0), image, options=options, resume=reports[-1].state)
    for wrong in (None, [(0, 1)], [fj.nested.Clique([(0, 0), (0, 99)])]):
        broken = dataclasses.replace(options, selectors=[lambda _, wrong=wrong: wrong])
        with pytest.raises(fj.InputError, match="a selector gave"):
            fj.nested.fit(jax.random.key(0), image, options=broken)


def test_long_cliques_are_not_picked_for_their_noise_but_a_period_is():
    rng = np.random.default_rng(0)
    pictures = rng.integers(2, size=(20, 2, 40, 40))

    def first(exemplar, sample, discount):
        both = (CliqueStatistics([x], 2) for x in (exemplar, sample))
        return selectors.pairs(selectors.Search(*both, (), 40, (30, 30), discount))[0].offsets[1]

    short, long = (np.median([np.hypot(*first(*x, own)) for x in pictures]) for own in (12, None))
    assert short < 15 < 30 < long
    assert first(np.tile(pictures[0, 0, :, :27], 2), pictures[0, 1], 12) == (0, 27)


@pytest.fixture
def lopsided():
    """A field of random potentials, whose observed histograms are those of a ramp."""
    rng = np.random.default_rng(0)
    offsets = [(0, 0)], [(0, 0), (5, 2)], [(0, 0), (0, 3), (4, 0)]
    cliques = [*map(Clique, offsets), Clique([(0, 0), (1, 1), (2, 0)], "binary")]
    model = fj.nested.from_cliques(
        cliques, [rng.normal(size=x.codes(3)) for x in cliques], levels=3
    )
    ramp = np.clip(np.arange(20)[:, None] / 20 + rng.normal(0, 0.3, (20, 30)), 0, 1)
    observed = np.asarray(fj.frame.histograms(model, ramp, boundary="valid"))
    return dataclasses.replace(model, observed=observed, shares=observed[0, :3])


def test_each_pixel_of_a_target_gets_the_exemplars_histogram(lopsided):
    before, after = lopsided.observed, marginals.with_one_marginal(lopsided).observed
    pair, triple = after[1, :9].reshape(3, 3), after[2].reshape(3, 3, 3)
    assert np.abs(before[1, :9].reshape(3, 3).sum(axis=0) - lopsided.shares).max() > 0.05
    for found in (pair.sum(0), pair.sum(1), *map(triple.sum, [(0, 1), (0, 2), (1, 2)])):
        np.testing.assert_allclose(found, lopsided.shares, atol=1e-5)
    # Only rows and columns are scaled, so the odds ratios stay.
    assert np.linalg.matrix_rank(pair / before[1, :9].reshape(3, 3), 1e-4) == 1
    np.testing.assert_array_equal(after[[0, 3]], before[[0, 3]])


def test_centring_keeps_the_energy_on_a_torus_and_takes_the_tint_from_free_edges(lopsided):
    rng = np.random.default_rng(1)
    centred = dataclasses.replace(lopsided, potentials=marginals.centred(lopsided))
    image = rng.integers(3, size=(12, 14)) / 2
    assert fj.energy(centred, image) == pytest.approx(float(fj.energy(lopsided, image)), abs=1e-3)
    tinted = np.array(lopsided.potentials)
    tinted[1, :9] += np.subtract.outer(*[rng.normal(size=3)] * 2).ravel()
    found = marginals.centred(dataclasses.replace(lopsided, potentials=tinted))
    np.testing.assert_allclose(found, centred.potentials, atol=1e-5)
