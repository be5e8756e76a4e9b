"""The solver, the check of shapes and the warning that the families share."""

import dataclasses

import jax
import numpy as np
import pytest
from jaxtyping import Array, Float

import frame_jax as fj
from frame_jax._base import check_arrays, newton


def test_newton_stays_in_the_domain_and_finds_the_closed_form():
    """`c . x - sum(log x)` is least at `1 / c`, and a full first step would leave `x > 0`."""
    slopes = np.array([0.01, 1, 300])

    def loss(x):
        return slopes @ x - np.log(x).sum() if x.min() > 0 else np.inf

    path = newton.minimise(loss, lambda x: (slopes - 1 / x, np.diag(x**-2)), np.ones(3), 1e-14)
    np.testing.assert_allclose(path[-1], 1 / slopes, rtol=1e-6)
    assert (np.diff([loss(x) for x in path]) < 0).all()


def test_newton_solves_a_quadratic_in_one_step():
    matrix, goal = np.array([[2.0, 1], [1, 3]]), np.array([4.0, -5])

    def loss(x):
        return (x - goal) @ matrix @ (x - goal) / 2

    path = newton.minimise(loss, lambda x: (matrix @ (x - goal), matrix), np.zeros(2), 1e-12)
    np.testing.assert_allclose(path, [[0, 0], goal])


@dataclasses.dataclass
class Toy:
    table: Float[Array, "rows columns"]
    ends: Float[Array, "2 columns"] | None
    name: str = "toy"


def test_arrays_that_fit_give_the_lengths_of_their_axes():
    parts = Toy(np.ones((4, 3)), np.ones((2, 3))), Toy(np.ones((4, 3)), None)
    assert check_arrays("toy", *parts, rows=4) == {"rows": 4, "columns": 3}


@pytest.mark.parametrize(
    ("table", "ends", "cause"),
    [
        (np.ones((5, 3)), None, "'table' has the wrong shape"),
        (np.ones((4, 0)), None, "'table' has the wrong shape"),
        (np.ones((4, 3, 1)), None, "'table' has the wrong shape"),
        (np.ones((4, 3), int), None, "'table' has the wrong shape or type"),
        (None, None, "'table' has the wrong shape or type"),
        (np.ones((4, 3)), np.ones((2, 2)), "'ends' has the wrong shape"),
        (np.ones((4, 3)), np.ones((3, 3)), "'ends' has the wrong shape"),
        (np.full((4, 3), np.inf), None, "'table' has NaN or infinite"),
    ],
)
def test_arrays_that_do_not_fit_are_named(table, ends, cause):
    with pytest.raises(fj.InputError, match=cause):
        check_arrays("toy", Toy(table, ends), rows=4)


def test_a_pytree_that_is_defined_again_runs_its_own_code():
    def defined(number):
        @fj.pytree
        class Scaled:
            value: float

            def scaled(self):
                return number * self.value

        return Scaled(1.0)

    assert jax.tree.structure(defined(0)) != jax.tree.structure(defined(1))
    run = jax.jit(lambda tree: tree.scaled())
    assert [run(defined(number)) for number in range(60)] == [*range(60)]


def test_a_warning_points_to_the_line_of_the_caller(tmp_path):
    with pytest.warns(UserWarning, match="clips") as caught:
        fj.write_image(tmp_path / "a.png", np.full((4, 4), 1.7), dtype="uint8")
    assert [each.filename for each in caught] == [__file__]
