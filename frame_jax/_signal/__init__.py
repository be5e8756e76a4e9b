"""Images, exemplars, colour, lighting, spectra and clustering: arrays in, arrays out."""
