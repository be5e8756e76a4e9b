"""What textures are good for, beyond synthesis."""
