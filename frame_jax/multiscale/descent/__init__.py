"""The descent that moves an image toward a multiscale model's statistics."""
