"""Samplers that move all the pixels at once, along the gradient of the energy."""

from dataclasses import replace
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray, UInt32

from frame_jax._base import InputError, check_fields, check_positive, pytree, static, tree_where
from frame_jax._signal.colour import from_planes, to_planes
from frame_jax.continuous.spectrum import Spectrum
from frame_jax.filters.convolution import transfer
from frame_jax.filters.spectra import filtered

# The potentials bend the energy at every frequency, so none may have less mass than this.
_LEAST_MASS = 0.08
_FIRST_STEP_SIZE, _WARMUP = 0.05, 100
# In so many first moves, the step also grows wherever the error in energy is under this.
_FIRST_MOVES, _SMALL_ERROR = 10, 0.03
# The distance between a signal's limits, in units of the velocity, which is then about a knot.
_SPAN = 32
_KICK = 0.386
# An unadjusted chain aims at this error in the total energy, for each pixel. It refuses a move with
# 30 times as much, which only an unstable integrator makes.
_ERROR, _UNSTABLE, _LONGEST_STEP = 1e-3, 30, 0.25


@pytree
class Mass:
    """The preconditioner `A`, from a white momentum to a velocity. `A A'` is the inverse mass.

    Each colour component is filtered by `(1 / S + 0.08 + curvature) ** -0.5`, for its spectrum `S`.

    Attributes:
        spectrum: The exemplar's spectrum, which gives `S` and the colour components.
        curvature: For each component, a kernel that stands for the Hessian of a likelihood.
        mobility: A factor on each pixel's velocity, or None. A pixel where it is 0 never moves.
    """

    spectrum: Spectrum
    curvature: Float[Array, "channels rows columns"] | None = None
    mobility: Float[Array, "height width 1"] | None = None

    def velocity(self, momentum: Array) -> Array:
        """`A p`."""
        planes = filtered(jnp.moveaxis(momentum, -1, 0), self.gains(momentum.shape))
        return self._mobile(from_planes(planes, self.spectrum.synthesis))

    def force(self, gradient: Array) -> Array:
        """`-A' gradient`."""
        planes = to_planes(self._mobile(gradient), self.spectrum.synthesis.T)
        return -jnp.moveaxis(filtered(planes, self.gains(gradient.shape)), 0, -1)

    def gains(self, shape: tuple[int, ...]) -> Array:
        """The filter of each component, at each frequency of a real FFT of that shape."""
        masses = 1 / self.spectrum.power(shape) + _LEAST_MASS
        if self.curvature is not None:
            masses += jax.nn.relu(transfer(self.curvature, shape[:2]).real)
        return jax.lax.rsqrt(masses)

    def _mobile(self, image: Array) -> Array:
        return image if self.mobility is None else image * self.mobility


@pytree
class State:
    """A chain.

    Attributes:
        position: The signal.
        momentum: Its white momentum.
        step_size: That of the next move.
        moves: The number of moves so far.
        warmed: The number of moves since the potentials last changed.
        checksum: That of the potentials of the last move, which shows when they change.
    """

    position: Array
    momentum: Array
    step_size: Float[Array, ""]
    moves: Float[Array, ""]
    warmed: Float[Array, ""]
    checksum: UInt32[Array, ""]


@pytree
class Diagnostics:
    """What a sampler's step saw.

    Attributes:
        acceptance: The mean probability of accepting a move.
        step_size: That of the next move.
        time: The length of the accepted paths.
        statistics: The model's statistics, as a mean along the paths if the chain is unadjusted.
    """

    acceptance: Float[Array, ""]
    step_size: Float[Array, ""]
    time: Float[Array, ""]
    statistics: tuple[Array, ...]


@pytree
class HMC:
    """Hamiltonian Monte Carlo with a persistent momentum (Horowitz, 1991), for any `maxent.Model`.

    A move refreshes part of the momentum, `p <- c p + sqrt(1 - c^2) noise`, where
    `c = exp(-friction * time)`. It then takes leapfrog steps of size `e`,

        p <- p - a e A' grad U(x),    x <- x + e A p,    p <- p - (1 - a) e A' grad U(x),

    and accepts with probability `min(1, exp(-change in (U + |p|^2 / 2)))`. A refused move reverses
    the momentum.

    The step size adapts during a warm-up (Andrieu and Thoms, 2008). It is then fixed, so that the
    chain is exact. The warm-up begins again whenever the potentials change, as they do in learning.
    With the Metropolis test, `c` is 0 in the first half of a new chain's warm-up.

    `U` is the energy and `A` is the preconditioner that `mass` gives. With the Metropolis test, an
    even number of steps takes `a` = 0.386 and 0.614 in turn, which has the least error (McLachlan,
    1995). Otherwise `a` is 0.5.

    Attributes:
        mass: The preconditioner, such as a continuous model's `model.sampler.mass`, or None for the
            identity.
        leapfrogs: The number of leapfrog steps in each move.
        moves: The number of moves in each call of `step`.
        friction: The rate at which the momentum is refreshed, per unit of integration time.
        metropolis: Whether each move has a Metropolis test. Without it the chain is biased, but its
            steps are several times as long.
        warmup: The number of calls of `step` in the warm-up. None stands for 100, or for half of a
            shorter run of `fj.sample`.
        limits: The lowest and the highest value of the signal, at which a path is reflected, or
            None for the whole real line. They are for a sampler without a mass, whose `A` is then
            1/32 of their distance, so that it works alike in any units. `maxent.observe` sets them
            for a model that has a `histogram_feature`.
    """

    mass: Mass | None = None
    leapfrogs: int = static(default=16)
    moves: int = static(default=1)
    friction: float = static(default=0.2)
    metropolis: bool = static(default=True)
    warmup: Annotated[int, 0] | None = static(default=None)
    limits: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.mass, int | float):
            raise InputError("the mass is a number; give `model.sampler.mass`, or None.")
        check_positive("friction", self.friction)
        check_fields(self)
        if self.limits is not None:
            _check_limits(self.limits, self.mass)

    def within(self, low: ArrayLike, high: ArrayLike) -> "HMC":
        """This sampler with those `limits`, unless it has limits or a mass already.

        Args:
            low: The lowest value of the signal.
            high: The highest value of the signal.
        """
        is_free = self.mass is None and self.limits is None
        return replace(self, limits=(low, high)) if is_free else self  # type: ignore[arg-type]

    def for_run(self, steps: int) -> "HMC":
        """This sampler with its `warmup` decided, for a chain that ends after that many steps.

        Args:
            steps: The number of calls of `step`.
        """
        half = steps // 2
        return replace(self, warmup=half) if self.warmup is None and half < _WARMUP else self

    def init(self, key: PRNGKeyArray, model: Any, shape: tuple[int, ...]) -> State:
        """A chain at Gaussian noise, which has the spectrum of the mass if there is one.

        Between limits, it is faint noise about their middle. Stronger noise would have responses
        beyond a histogram's ranges, where no gradient leads back.

        Args:
            model: The model to sample. The first state does not depend on it.
            shape: The shape of the signal, with its axis of channels if it has one.

        Returns:
            A state that holds the signal as `position`, with its `momentum`, the `step_size` and
            the number of `moves` so far.
        """
        key, noise_key = jax.random.split(key)
        if self.mass is None:
            noise = self._scale() * jax.random.normal(noise_key, shape, jnp.float32)
            return self.start(key, noise + sum(self.limits or ()) / 2)
        return self.start(key, self.mass.spectrum.noise(noise_key, shape))

    def start(self, key: PRNGKeyArray, signal: Array) -> State:
        """The state of a chain that starts at a signal, clipped to the limits if there are any."""
        signal = jnp.asarray(signal)
        signal = signal.astype(jnp.promote_types(signal.dtype, jnp.float32))
        if self.limits is not None:
            signal = jnp.clip(signal, *self.limits)
        momentum, zero = jax.random.normal(key, signal.shape, signal.dtype), jnp.float32(0)
        return State(signal, momentum, jnp.float32(_FIRST_STEP_SIZE), zero, zero, jnp.uint32(0))

    def step(
        self, key: PRNGKeyArray, model: Any, state: State | Array
    ) -> tuple[State, Diagnostics]:
        """Advances a chain. It evaluates the energy's gradient `moves * leapfrogs + 1` times.

        Args:
            model: A `maxent.Model` whose energy is differentiable in the signal.
            state: A state from `init`, `start` or the last step, or a signal at which to start.

        Returns:
            The next state, and diagnostics: the mean probability of `acceptance`, the next
            `step_size`, the integration `time` of the accepted moves, and the model's `statistics`.
        """
        if not isinstance(state, State):
            state = self.start(jax.random.fold_in(key, self.moves + 1), state)
        checksum = _checksum(getattr(model, "potentials", ()))
        warmed = jnp.where(checksum == state.checksum, state.warmed, 0)
        state = replace(state, warmed=warmed, checksum=checksum)
        evaluate = jax.value_and_grad(model.energy_and_statistics, has_aux=True)
        forms = jax.eval_shape(evaluate, state.position)
        (energy, statistics), force = jax.tree.map(jnp.zeros_like, forms)

        def move(carry: tuple[State, _Point], count: Array) -> tuple[tuple, tuple]:
            # The first move has no length. It only finds the energy, which is then compiled once.
            (state, here), is_real = carry, count > 0
            keys = jax.random.split(jax.random.fold_in(key, count), 3)
            # Paths of one length could keep returning to where they began.
            size = is_real * state.step_size * jax.random.uniform(keys[0], (), "float32", 0.8, 1.2)
            kept = jnp.exp(-self.friction * size * self.leapfrogs)
            if self.metropolis:
                # A chain that starts at a high energy must lose it before its step is fixed.
                kept *= state.moves >= self._warmup_moves() // 2
            noise = jax.random.normal(keys[1], here.momentum.shape, here.momentum.dtype)
            here = replace(here, momentum=kept * here.momentum + jnp.sqrt(1 - kept**2) * noise)
            there = self._path(evaluate, here, size, is_real)
            kinetic = (jnp.square(there.momentum) - jnp.square(here.momentum)).sum() / 2
            error = jnp.nan_to_num(there.energy - here.energy + kinetic, nan=jnp.inf)
            chance, step_size = self._judge(state, error)
            is_taken = ~is_real | (jax.random.uniform(keys[2], (), "float32") < chance)
            stayed = replace(here, momentum=-here.momentum)
            here = tree_where(is_taken, there, stayed)
            step_size = jnp.where(is_real, step_size, state.step_size)
            counts = state.moves + is_real, state.warmed + is_real
            state = State(here.position, here.momentum, step_size, *counts, checksum)
            return (state, here), (chance, is_taken * size * self.leapfrogs)

        first = state, _Point(state.position, state.momentum, energy, force, statistics)
        (state, last), (chances, times) = jax.lax.scan(move, first, jnp.arange(self.moves + 1))
        return state, Diagnostics(chances[1:].mean(), state.step_size, times.sum(), last.statistics)

    def _path(self, evaluate: Any, start: "_Point", size: Array, is_real: Array) -> "_Point":
        """The leapfrog integrator."""
        is_paired = self.metropolis and self.leapfrogs % 2 == 0

        def leap(count: Array, old: _Point) -> _Point:
            kick = jnp.where(count % 2, 1 - _KICK, _KICK) if is_paired else 0.5
            momentum = old.momentum + size * kick * old.force
            position, momentum = self._moved(old.position, momentum, size)
            (energy, found), gradient = evaluate(position)
            force = -self._scale() * gradient if self.mass is None else self.mass.force(gradient)
            # Only the end of a path has passed the Metropolis test.
            weight = 1 if self.metropolis else 1 / (count + 1).astype(jnp.float32)
            mean = jax.tree.map(lambda a, b: a + weight * (b - a), old.statistics, found)
            return _Point(position, momentum + size * (1 - kick) * force, energy, force, mean)

        return jax.lax.fori_loop(0, jnp.where(is_real, self.leapfrogs, 1), leap, start)

    def _warmup_moves(self) -> int:
        return self.moves * (_WARMUP if self.warmup is None else self.warmup)

    def _scale(self) -> Any:
        """`A`, if there is no mass."""
        return 1 if self.limits is None else (self.limits[1] - self.limits[0]) / _SPAN

    def _moved(self, position: Array, momentum: Array, size: Array) -> tuple[Array, Array]:
        """The position and the momentum after free flight, with reflections (Neal, 2011)."""
        velocity = self._scale() * momentum if self.mass is None else self.mass.velocity(momentum)
        position += size * velocity
        if self.limits is None:
            return position, momentum
        low, high = self.limits
        turns, rest = jnp.divmod(position - low, high - low)
        is_reversed = turns % 2 == 1
        position = jnp.where(is_reversed, high - rest, low + rest)
        return position, jnp.where(is_reversed, -momentum, momentum)

    def _judge(self, state: State, error: Array) -> tuple[Array, Array]:
        """The probability of accepting a move with that error in energy, and the next step size."""
        warmup = self._warmup_moves()
        # The rate falls to 0 over the second half, so the last few moves do not decide the step.
        fade = jnp.clip(2 * (warmup - state.warmed) / max(warmup, 1), 0, 1)
        if self.metropolis:
            # Short moves gain only while the momentum persists, so they must seldom be refused.
            chance, target = jnp.exp(-jax.nn.relu(error)), 1 - 0.07 * min(self.leapfrogs, 9) ** 0.5
            rate = fade * (1 + state.moves / 10) ** -0.7
            step_size = state.step_size * jnp.exp(rate * (chance - target))
            # A chance of nearly 1 does not say how much too short the first steps are.
            growth = jnp.clip((_SMALL_ERROR / jnp.abs(error)) ** 0.25, 1, 2)
            step_size *= jnp.where(state.moves < min(warmup // 2, _FIRST_MOVES), growth, 1)
            # Between limits a flat energy accepts any step, but none need cross the whole range.
            return chance, step_size if self.limits is None else jnp.minimum(step_size, _SPAN)
        mobility = None if self.mass is None else self.mass.mobility
        moving = state.position.size * (1 if mobility is None else mobility.mean())
        # Chance alone makes the error of a small signal as large as that of 1024 pixels.
        ratio = jnp.abs(error) / (_ERROR * jnp.maximum(moving, 1024))
        factor = jnp.clip(ratio**-0.1, 0.6, 1.08) ** fade
        step_size = jnp.minimum(state.step_size * factor, _LONGEST_STEP)
        return (ratio < _UNSTABLE).astype(jnp.float32), step_size


@pytree
class Langevin(HMC):
    """Underdamped Langevin dynamics with a Metropolis test: `HMC` with one leapfrog step a move.

    With a high `friction`, this is the Metropolis-adjusted Langevin algorithm (MALA).
    """

    leapfrogs: int = static(default=1)
    moves: int = static(default=16)


@pytree
class _Point:
    position: Array
    momentum: Array
    energy: Array
    force: Array
    statistics: tuple[Array, ...]


def _checksum(potentials: Any) -> Array:
    """A weighted sum of the bits, which is exact, and so the same in every compiled program."""
    total = jnp.uint32(0)
    for each in jax.tree.leaves(jax.lax.stop_gradient(potentials)):
        bits = jnp.asarray(each, jnp.float32).ravel().view(jnp.uint32)
        weights = 2 * jnp.arange(bits.size, dtype=jnp.uint32) + 1
        total = 3 * total + (bits * weights).sum(dtype=jnp.uint32)
    return total


def _check_limits(limits: Any, mass: Mass | None) -> None:
    if mass is not None:
        raise InputError("the sampler has both a mass and limits; give only one of them.")
    if not isinstance(limits, tuple) or len(limits) != 2:
        raise InputError(f"limits is {limits!r:.60}; give a tuple, (low, high).")
    # JAX also builds the class round tracers and placeholders.
    is_plain = all(isinstance(each, int | float | np.number) for each in limits)
    if is_plain and not -np.inf < limits[0] < limits[1] < np.inf:
        raise InputError(
            f"the signal's limits are {limits[0]} and {limits[1]}; "
            "give the sampler finite `limits` with low < high."
        )
