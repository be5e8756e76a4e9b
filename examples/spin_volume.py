"""A model of a 3-D array, from a feature and a sampler that frame-jax does not have."""

import jax
import jax.numpy as jnp
import optax

import frame_jax as fj


@fj.register("example.correlations")  # The name under which a file holds it.
@fj.pytree
class Correlations:
    """The mean spin, and the mean product of the spins at each lag along each axis."""

    lags: tuple[int, ...] = fj.static()

    def statistics(self, spins: jax.Array) -> jax.Array:
        """The feature's one method."""
        moved = [jnp.roll(spins, lag, axis) for axis in range(spins.ndim) for lag in self.lags]
        return jnp.stack([spins.mean(), *((spins * each).mean() for each in moved)])


@fj.register("example.metropolis")
@fj.pytree
class Metropolis:
    """Proposes to flip the spins of one colour at a time. Those of a colour must not interact."""

    colours: int = fj.static()

    def init(self, key: jax.Array, model: fj.maxent.Model, shape: tuple[int, ...]) -> jax.Array:
        """Random spins of -1 and +1."""
        if any(side % self.colours for side in shape):
            raise ValueError(f"the sides are {shape}; make them multiples of {self.colours}.")
        return jax.random.rademacher(key, shape, jnp.float32)

    def step(self, key: jax.Array, model: fj.maxent.Model, spins: jax.Array) -> tuple:
        """One sweep, and the fraction of the spins that it flipped."""
        colour, before = sum(jnp.indices(spins.shape)) % self.colours, spins
        proposed, chance = jax.random.uniform(key, (2, *spins.shape))
        for turn in range(self.colours):
            # The energy is linear in each spin, so its gradient gives a flip's exact cost.
            rise = -2 * spins * jax.grad(model.energy)(spins)
            flips = (colour == turn) & (proposed < 0.8) & (chance < jnp.exp(-rise))
            spins = jnp.where(flips, -spins, spins)
        return spins, (spins != before).mean()


def main(path: str = "volume.npz") -> tuple[fj.maxent.Model, jax.Array]:
    """Learns a volume of flakes, saves and loads the model, and draws a larger volume."""
    data_key, fit_key, sample_key = jax.random.split(jax.random.key(0), 3)
    noise = jax.random.normal(data_key, (24, 24, 24))
    smooth = noise + jnp.roll(noise, 1, 1) + jnp.roll(noise, 1, 2)
    data = jnp.where(smooth > 0.3, 1.0, -1.0)

    model = fj.maxent.observe([Correlations(lags=(1, 2))], data, Metropolis(colours=3))
    model, history = fj.maxent.fit(fit_key, model, data.shape, optax.adam(0.01), steps=400)
    fj.save(path, model, history=history)

    model = fj.load(path)
    volume = fj.sample(sample_key, model, (30, 48, 48))
    print("observed:", model.observed[0], "\nsampled: ", model.statistics(volume)[0])
    return model, volume


if __name__ == "__main__":
    main()
