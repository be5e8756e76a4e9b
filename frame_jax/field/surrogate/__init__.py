"""A sampler for wide filters, which reads them once for a whole segment of pixels."""
