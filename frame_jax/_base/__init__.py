"""What every layer uses: errors, pytrees, devices, checkpoints and the registry."""
