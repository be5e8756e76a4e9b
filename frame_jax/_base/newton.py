"""Newton's method for the small convex problems that are solved on the host."""

from collections.abc import Callable

import numpy as np

_MOST_STEPS, _MOST_HALVINGS = 100, 20


def minimise(
    loss: Callable[[np.ndarray], float],
    derivatives: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    start: np.ndarray,
    tolerance: float,
) -> list[np.ndarray]:
    """Minimises a convex function by damped Newton steps, with backtracking.

    With the gradient `g` and the Hessian `H` at `x`, a step is

        x <- x - t H^-1 g,

    where `t` is the first of 1, 1/2, 1/4 and so on that lowers the loss.

    Args:
        loss: The function. It may be infinite outside its domain, and no step then goes there.
        derivatives: Gives `g` and a positive definite `H`.
        start: A point at which the loss is finite.
        tolerance: The method stops when `g . H^-1 g` is below this. It also stops when no `t`
            lowers the loss, and after 100 steps.

    Returns:
        The start, and then the point after each step. The last point is the best.
    """
    path, value = [start], loss(start)
    for _ in range(_MOST_STEPS):
        gradient, hessian = derivatives(path[-1])
        step = np.linalg.solve(hessian, gradient)
        if gradient @ step < tolerance:
            break
        for trial in path[-1] - 0.5 ** np.arange(_MOST_HALVINGS)[:, None] * step:
            if (lower := loss(trial)) < value:
                break
        else:
            break
        path, value = [*path, trial], lower
    return path
