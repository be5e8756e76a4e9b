"""Images, exemplars, colour, windows and clustering: arrays in, arrays out."""
