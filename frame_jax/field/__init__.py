"""Discrete Gibbs fields: the model, its sampler and its learner."""
