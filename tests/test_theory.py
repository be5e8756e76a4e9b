"""The equations of docs/theory.md, in plain NumPy and in its notation, agree with the library."""

import dataclasses
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import ndimage

import frame_jax as fj
from frame_jax.multiscale import descent, goals, schedule
from frame_jax.multiscale.geometry import windows
from frame_jax.multiscale.geometry.torus import SCALE, Block, Torus
from frame_jax.multiscale.model import LongRange
from frame_jax.multiscale.statistics import lines, ridges, waves

B = 24
RNG = np.random.default_rng(0)
# Taps that sum to 0, a wide filter whose taps do not, and a spectrum analyser whose taps do.
KERNELS = [
    np.array([[1.0, -2.0, 1.0]]) / 4,
    RNG.uniform(0.5, 1.5, (21, 21)) / 441,
    np.array([[1, 1j, 0], [0, 0, 0], [0, -1j, -1]]) / 4,
]
RANGES = [(-0.4, 0.4), (0.45, 0.55), (0.0, 0.3)]
LOSES_ITS_LINE = [True, False, False]


def smoothing(sigma):
    if sigma == 0:
        return np.eye(B)
    i, j = np.ogrid[1 : B + 1, 1 : B + 1]
    matrix = sum(np.exp(-(d**2) / (2 * sigma**2)) for d in (i - j, i + j - 1, 2 * B + 1 - i - j))
    return matrix / matrix.sum(axis=0)


def preconditioners(q):
    sums = np.tril(np.ones((B - 1, B)))
    return sums.T @ np.diag(2 / (q[:-1] + q[1:])) @ sums, np.diag(1 / q)


def mobility(memory, M, changes, sites):
    W, V, Q, last = memory
    P, d = len(changes), changes.mean(axis=0)
    W = 0.8 * W + 1
    V = 0.8 * V + sites / (2 * (P - 1)) * sum((x - d) @ M @ (x - d) for x in changes)
    bound = 2 * (V + max(Q, 0)) / W
    Q = 0.8 * Q - np.clip(P * sites / 2 * last @ M @ d, -bound, bound)
    return (V + max(Q, 0)) / W + 0.5, (W, V, Q, d)


def default_update(potential, observed, seen, sites, T, N, loses_its_line):
    """Yields one filter's potential after each of the steps in `seen`."""
    memories, last = [(0, 0, 0, np.zeros(B))] * 2, 0
    S = smoothing(B / 24 * np.sqrt(np.clip((N - 100) / 800, 0, 1)))
    for synthesised, changes in seen:
        tails = 60 * N**0.5 * np.minimum(potential - observed @ potential, 0) / (B * observed + 0.5)
        g = observed - synthesised + 1e-4 * potential + 5e-5 * tails
        e = S @ g - (S @ g).mean()
        q = (observed + synthesised) / 2 + 0.1 / B
        M1, M2 = preconditioners(q)
        m1, memories[0] = mobility(memories[0], M1, changes, sites)
        m2, memories[1] = mobility(memories[1], M2, changes, sites)
        u = -T * S @ (M1 @ e / m1 + 2 * M2 @ e / m2)
        if loses_its_line:
            u -= np.polyval(np.polyfit(np.arange(B), u, 1, w=np.sqrt(q)), np.arange(B))
        u -= u.mean()
        c = u / max(1, np.abs(u).max() / 2)
        potential, last = potential + 0.25 * c + 0.5 * (c - last), c
        yield potential


@pytest.fixture(scope="module")
def field():
    potentials = np.random.default_rng(1).normal(size=(3, B)) * [[1], [0.01], [1]]
    return fj.frame.from_filters(KERNELS, potentials, RANGES)


def test_the_default_update_of_frame(field):
    rng, sites, T = np.random.default_rng(2), 200.0, 0.8
    observed = rng.dirichlet(np.full(B, 0.5), 3)
    # Small errors and large ones, and changes that swing, take both sides of each bound.
    errors = np.array([0.01, 0.9, 0.05, 0.02, 0.5, 0.01])[:, None, None]
    synthesised = observed + errors * (rng.dirichlet(np.ones(B), (6, 3)) - observed)
    swings = np.array([1, -1, 0.1, -1, -1, -2])[:, None, None, None] * rng.normal(size=(3, B))
    changes = 0.002 * (rng.normal(size=(6, 8, 3, B)) + swings)
    changes -= changes.mean(axis=-1, keepdims=True)
    potentials = start = rng.normal(size=(3, B)).astype(np.float32)

    tail_ridge = fj.frame.Options().learning.tail_ridge
    rule = fj.learning.optimiser(fj.frame.as_maxent(field), tail_ridge=tail_ridge)

    @jax.jit
    def update(potentials, state, found, moves):
        sweep = {"moves": moves, "part_sites": jnp.float32(sites), "temperature": jnp.float32(T)}
        seen = {"observed": (jnp.float32(observed),), "synthesised": (found,)}
        seen["diagnostics"] = types.SimpleNamespace(**sweep)
        (change,), state = rule.update((observed - found,), state, (potentials,), **seen)
        return potentials + change, state

    state, found = rule.init((start,)), []
    for each in zip(synthesised, changes, strict=True):
        potentials, state = update(potentials, state, *each)
        found.append(potentials)
    for k, kernel in enumerate(KERNELS):
        seen = zip(synthesised[:, k], changes[:, :, k], strict=True)
        taps = np.count_nonzero(kernel)
        wanted = default_update(start[k], observed[k], seen, sites, T, taps, LOSES_ITS_LINE[k])
        np.testing.assert_allclose(np.array(found)[:, k], [*wanted], atol=2e-5)


def band_histograms(levels, k):
    """Filter `k`'s histogram in each of the 4 bands of each chain."""
    responses = ndimage.convolve(levels / 7, KERNELS[k][None], mode="wrap")
    responses = np.abs(responses) if np.iscomplexobj(responses) else responses
    places = np.interp(responses, RANGES[k], (0, B - 1)).reshape(4 * len(levels), -1, 1)
    return np.maximum(1 - np.abs(places - np.arange(B)), 0).mean(axis=1)


def test_a_learning_step_measures_its_sweep_in_four_bands_of_each_chain(field):
    images = np.random.default_rng(3).uniform(size=(3, 24, 24, 1)).astype(np.float32)
    model = dataclasses.replace(field, observed=fj.frame.histograms(field, images[0]))
    options = fj.frame.Options().learning
    before = fj.learning.init(model, images[1:], options=options)
    after, info = jax.jit(lambda x: fj.learning.step(jax.random.key(0), x, options=options))(before)
    for k, kernel in enumerate(KERNELS):
        old, new = (band_histograms(np.asarray(x.chains), k) for x in (before, after))
        # The library rounds each response before it bins it.
        np.testing.assert_allclose(info.histograms[k], new.mean(axis=0), atol=2e-3)
        start, observed = np.asarray(model.potentials[k]), np.asarray(model.observed[k])
        seen, taps = [(np.asarray(info.histograms[k]), new - old)], np.count_nonzero(kernel)
        (wanted,) = default_update(start, observed, seen, 144, 1, taps, LOSES_ITS_LINE[k])
        np.testing.assert_allclose(after.model.potentials[k], wanted, atol=0.01)


EDGES = np.array([2 * z / (1 - abs(z)) for z in np.linspace(-1, 1, 65)[1:-1]])
GAINS = {"beta": 0.8, "gamma": 0.3, "a": 0.55, "b": 0.13, "kappa": 0.75}
GAINS |= {"c": 0.23, "cZ": 0.055, "d": 0.12, "dY": 0.027}


def texture(seed, side):
    noise = np.random.default_rng(seed).normal(size=(side, side, 2))
    return np.tanh(8 * ndimage.gaussian_filter(noise, (3, 3, 0), mode="wrap")) + 0.05 * noise


@pytest.fixture(scope="module")
def model():
    options = fj.multiscale.Options(octaves=2, textons=32)
    picture = np.float32(texture(0, 48) @ [[0.2, 0.2, 0.2], [0.1, 0, -0.1]] + 0.5)
    model, _ = fj.multiscale.fit(jax.random.key(0), picture, options=options)
    return jax.device_get(dataclasses.replace(model, long_range=None))


def resized(x, side):
    """`halve` or `enlarge` of a square torus."""
    width = max(len(x) / side, 1)
    centres = (np.arange(side) + 0.5) * len(x) / side - 0.5
    gaps = centres[:, None] - np.arange(len(x))
    z = np.abs((gaps + len(x) / 2) % len(x) - len(x) / 2) / width
    cubic = np.where(z < 1, 1.5 * z**3 - 2.5 * z**2 + 1, -0.5 * z**3 + 2.5 * z**2 - 4 * z + 2)
    weights = cubic * (z < 2) / width
    return np.einsum("ai,bj,ijc->abc", weights, weights, x, optimize=True)


def window_pixels(corners, side):
    rows, columns = ((corners[:, axis, None] + np.arange(8)) % side for axis in (0, 1))
    return rows[:, :, None], columns[:, None, :]


def covariances(octave):
    """C, C+ and A."""
    axes, variances = np.float64(octave.basis), np.float64(octave.variances)
    raised = variances + 0.02 * variances.mean()
    return axes * variances @ axes.T, axes * raised @ axes.T, (axes / np.sqrt(raised)).T


def labels_of(w, octave, mu=0):
    gaps = (w[:, None] - octave.textons[None]) @ octave.basis[:, :32]
    return np.where(octave.shares > 0, np.square(gaps).sum(axis=2) / 2 + mu, np.inf).argmin(axis=1)


def transport(r, quantiles):
    """T at the edges, and the number of responses in the two bins beside each edge."""
    counts = np.bincount(np.searchsorted(EDGES, r, side="right"), minlength=64)
    below = counts.cumsum()[:-1]
    log_odds = np.log((below + 0.5) / (len(r) - below + 0.5))
    goals = np.interp(log_odds, np.linspace(-9, 9, 97), quantiles)
    return goals - EDGES, counts[:-1] + counts[1:]


def between_edges(values, r):
    return np.interp(r / (np.abs(r) + 2), EDGES / (np.abs(EDGES) + 2), values)


def texton_change(w, octave, g, sums):
    t, p, s = octave.textons, octave.shares, octave.spreads
    k = labels_of(w, octave, sums.mu)
    n = np.bincount(k, minlength=len(t))
    sums.mu += sums.eta * (0.6 * s + 0.4 * p @ s) * np.log((n + 1) / (p * len(w) + 1))
    means = (k[:, None] == k[None]) @ w / n[k, None]
    phi = max(0, 1 - 2 * p @ s / octave.variances[1:64].sum())
    own = g.b * phi - g.a * g.kappa / n[k, None]
    return g.a * (t[k] - means) + own * (t[k] - w)


def filters_in(group):
    return [0, 1, *(np.arange(32 * group, 32 * group + 32) % 126 + 2)]


def filter_change(w, octave, g, sums, group):
    chosen = filters_in(group)
    F, (_, raised, _), moves = octave.filters[chosen], covariances(octave), []
    sums.Z *= 0.9
    for j, (r, quantiles) in enumerate(zip(F @ w.T, octave.quantiles[chosen], strict=True)):
        T, _ = transport(r, quantiles)
        sums.Z[group, j] += g.cZ * T
        moves.append(between_edges(g.c * T + sums.Z[group, j], r))
    K = F @ raised @ F.T
    return (raised @ F.T @ np.linalg.solve(K + 0.1 * np.diag(np.diag(K)), moves)).T


def covariance_change(w, octave, g, sums):
    C, _, A = covariances(octave)
    E = A @ (C - w.T @ w / len(w)) @ A.T
    E /= max(1, np.abs(E).sum(axis=1).max() / 4)
    sums.Y = 0.9 * sums.Y + g.dY * E
    return w @ (np.linalg.inv(A) @ (g.d * E + sums.Y) @ A).T


def correction(y, corners, octave, g, sums, t):
    pixels = window_pixels(corners, len(y))
    w = y[pixels].reshape(len(corners), -1) - octave.mean
    change = texton_change(w, octave, g, sums) + filter_change(w, octave, g, sums, t % 4)
    change += covariance_change(w, octave, g, sums)
    total, taper = np.zeros_like(y), np.sqrt(np.sin(np.pi * (np.arange(8) + 0.5) / 8))
    taper = np.outer(taper, taper) / taper.mean() ** 2
    np.add.at(total, pixels, change.reshape(len(w), 8, 8, -1) * taper[..., None])
    return total / (64 * len(w) / len(y) ** 2)


SIDE, SEED = 24, np.array([1, 2], np.uint32)


@jax.jit
def library_step(goal, step, state):
    """The next state, and the noise and the windows' corners that the step drew."""
    torus, seeds = (
        Torus(jnp.array([SIDE, SIDE]), (SIDE, SIDE, 2), None),
        descent.seeds_of(SEED, step),
    )
    noise = windows.white_noise(seeds[2], Block(torus, [0, 0], (SIDE, SIDE)))
    corners = [
        jnp.stack(windows.Grid(own, 2, seeds[k]).corners(jnp.arange((SIDE >> k + 1) ** 2)), 1)
        for k, own in enumerate([torus, torus.halved()])
    ]
    grid = windows.Grid(torus, 2, SEED)
    return descent.advance(SEED, grid, windows.Whole(), goal, None, step, state), noise, corners


def test_the_steps_of_the_multiscale_sampler(model):
    g, (octave, parent) = types.SimpleNamespace(**GAINS), model.octaves
    stage = schedule.plan([(SIDE, SIDE), (SIDE // 2, SIDE // 2)], 1, from_noise=True)[1]
    assert stage.steps == 20
    x, v, goal = texture(1, SIDE), np.zeros((SIDE, SIDE, 2)), goals.goal_of([model])
    sums = [
        types.SimpleNamespace(mu=np.zeros(32), Z=np.zeros((4, 34, 63)), Y=0, eta=eta)
        for eta in (0.012, 0.08)
    ]
    zeros = tuple(each.multipliers() for each in goal.at(0, 0)[0])
    zeros = jax.tree.map(lambda x: np.stack([x, x])[None], zeros)
    planes = (np.float32(each).reshape(SIDE, -1) for each in (x, v))
    work = (np.zeros((SIDE + SIDE // 2, 2 * SIDE), each) for each in (np.float32, np.int32))
    state, steps = descent.State(*planes, zeros, *work), schedule.steps_of([stage])
    deviation = np.sqrt(octave.variances.mean())
    # The fifth step is the second turn of the first group of filters.
    for t, epsilon in enumerate([0.2, *np.geomspace(0.06, 0.003, 19)[:4]]):
        step = schedule.Step(*(each[t] for each in steps))
        state, xi, corners = jax.device_get(library_step(goal, step, state))
        x = x + epsilon * deviation * xi.reshape(x.shape)
        y = x + g.beta * v
        coarse = correction(resized(y, SIDE // 2), corners[1], parent, g, sums[1], t)
        v = g.beta * v + correction(y, corners[0], octave, g, sums[0], t)
        v += g.gamma * resized(coarse, SIDE)
        np.testing.assert_allclose(state.image.reshape(x.shape), x + v, atol=5e-4)
        # Rounding errors would otherwise grow until they moved a response to another bin.
        x, v = (np.float64(each).reshape(x.shape) for each in state[:2])


def lattice_change(y1, a, n, shift, u, g):
    p = (np.moveaxis(np.indices(y1.shape), 0, -1) + 0.5) / y1.shape
    e = np.exp(2j * np.pi * (p + shift) @ n.T)
    found = (y1[..., None] * e.conj()).mean(axis=(0, 1))
    return g.w * 2 * (e @ (a - found)).real + g.p * u**4 * (2 * (e @ a).real - y1)


def rows_change(y1, r, g):
    D = np.roll(np.eye(len(y1)), 1, axis=1) - np.eye(len(y1))
    means = (D @ y1).mean(axis=1, keepdims=True) * np.ones_like(y1)
    found = np.square(means).sum() / np.square(D @ y1).sum()
    weight = np.clip(np.log(r * (1 - found) / (found * (1 - r))), 0, 1) if r else 0
    return g.l / 8 * weight * D.T @ (means - r * D @ y1)


def thin_change(y1, corners, quantiles, g):
    rows, columns = ((corners[:, axis, None] + np.arange(44)) % len(y1) for axis in (0, 1))
    pixels, F = (rows[:, :, None], columns[:, None, :]), np.float64(ridges.bank(np)).T
    r = (y1[pixels].reshape(len(corners), -1) @ F.T).reshape(-1, 56)
    moves = []
    for own in r.T:
        T, weights = transport(own, quantiles)
        alpha = (weights * EDGES) @ T / ((weights * EDGES) @ EDGES)
        moves.append(between_edges(T - alpha * EDGES, own))
    change = g.r * np.transpose(moves).reshape(len(corners), -1) @ F
    total = np.zeros_like(y1)
    np.add.at(total, pixels, change.reshape(-1, 44, 44))
    return total / (44**2 * len(corners) / y1.size)


@jax.jit
def library_lines(structures, octave, y):
    """R_lines, and the corners of the windows of the thin lines."""
    torus = Torus(jnp.array([60, 60]), (60, 60, 2), None)
    grid, totals = windows.Grid(torus, 2, SEED), jnp.zeros((60, 120), jnp.int32)
    for each in structures:
        totals = each.correction(grid, y.reshape(60, -1), totals, 0, octave)
    corners = windows.Grid(torus, 30, SEED, side=44).corners(jnp.arange(4))
    return totals.reshape(y.shape) / SCALE, jnp.stack(corners, axis=1)


@pytest.mark.parametrize(
    ("octave", "gains", "fractions"),
    [
        (3, (0.1, 0.15, 0.15, 0), (0.5, 0.001)),
        (2, (0.1, 0.15, 0.15, 0), (0.98, 0)),
        (1, (0.1, 0.15, 0.15, 0.22), (0.1, 0.2)),
        (0, (0, 0, 0.15, 0.22), (0, 0.3)),
    ],
)
def test_the_lattice_and_the_lines(octave, gains, fractions):
    g = types.SimpleNamespace(**dict(zip("wplr", gains, strict=True)))
    y, u, shift = np.float64(np.float32(texture(3, 60))), 0.9, np.array([0.1, 0.3])
    a, n = np.array([0.3 + 0.1j, -0.2j, 0.5]), np.array([[0, 3], [2, -5], [30, 1]])
    quantiles = 0.3 * np.sinh(np.linspace(-3, 3, 97))
    thin = np.ones((8, 56, 1)) * quantiles * (np.arange(8) < 2)[:, None, None]
    amplitudes = np.tile(np.stack([a.real, a.imag], axis=1), (8, 1, 1))
    structure = LongRange(n[:2], n, amplitudes, np.full(8, u), np.tile(fractions, (8, 1)), thin)
    stacked, *lattice = jax.tree.map(lambda x: np.float32(x)[None], (structure, n, n @ shift))
    structures = waves.Waves(stacked, None, *lattice), lines.Lines(stacked.lines)
    structures += (ridges.Ridges(ridges.bank(), stacked.ridges),)
    found, corners = jax.device_get(library_lines(structures, octave, np.float32(y)))

    y1, wanted = y[..., 0], np.zeros_like(y)
    wanted[..., 0] = lattice_change(y1, a[:2], n[:2], shift, u, g)
    wanted[..., 0] += rows_change(y1, fractions[0], g) + rows_change(y1.T, fractions[1], g).T
    wanted[..., 0] += thin_change(y1, corners, quantiles, g)
    if fractions[0] > 0.97:
        wanted += 2 * g.l * (y.mean(axis=1, keepdims=True) - y)
    np.testing.assert_allclose(found, wanted, atol=2e-5)


def test_the_objective_of_the_multiscale_model(model):
    image = np.float32(texture(2, 16) @ [[0.2, 0.2, 0.2], [0.1, 0, -0.1]] + 0.5)
    pixels, tone = image.reshape(-1, 3), model.tone
    ranks = (pixels.argsort(axis=0).argsort(axis=0) + 0.5) / len(pixels)
    knots = (np.arange(tone.quantiles.shape[1]) + 0.5) / tone.quantiles.shape[1]
    goals = [np.interp(x, knots, own) for x, own in zip(ranks.T, tone.quantiles, strict=True)]
    total = np.square((pixels - np.transpose(goals)) @ tone.analysis).mean()
    x = (image - tone.mean) @ tone.analysis
    for octave in model.octaves:
        corners = np.argwhere(np.ones(x.shape[:2]))
        w = x[window_pixels(corners, len(x))].reshape(len(corners), -1) - octave.mean
        for j in np.concatenate([filters_in(group) for group in range(4)]):
            r = w @ octave.filters[j]
            total += np.square(between_edges(transport(r, octave.quantiles[j])[0], r)).mean() / 136
        k, (C, _, A) = labels_of(w, octave), covariances(octave)
        for own in set(k):
            error = np.square(w[k == own].mean(axis=0) - octave.textons[own]).sum()
            total += (k == own).mean() * error / (octave.shares @ octave.spreads + 0.02 * C.trace())
        total += np.square(A @ (C - w.T @ w / len(w)) @ A.T).sum() / (4 * w.shape[1])
        x = resized(x, len(x) // 2)
    np.testing.assert_allclose(fj.multiscale.loss(model, image), total, rtol=1e-4)
