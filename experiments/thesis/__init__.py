"""What the studies of the thesis share: its textures, its learning loop and its pursuit."""
