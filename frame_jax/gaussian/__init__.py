"""The Gaussian Markov random field. Its public names are in `fj.mrf`."""
