"""`python -m frame_jax` is the `frame-jax` command."""

import sys

from frame_jax.cli.main import main

sys.exit(main())
