"""What a sample must fit beside its statistics: known pixels, a layout, or any misfit."""
