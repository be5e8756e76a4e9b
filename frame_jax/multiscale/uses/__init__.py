"""What is built on the sampler: volumes, inpainting, layouts, blends and materials."""
