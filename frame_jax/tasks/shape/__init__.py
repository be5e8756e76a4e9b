"""Shape from texture. Its public names are in `fj.shape`."""
