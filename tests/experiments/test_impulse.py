import pytest

from experiments import impulse


@pytest.fixture(scope="module")
def numbers():
    return impulse.run(quick=True, filters=(2, 1)).numbers


@pytest.mark.slow
def test_only_one_arm_has_the_impulse_and_it_comes_on_top(numbers):
    for own in numbers.values():
        assert all(len(x) == 3 and x[0] == "impulse" for x in own["with"]["filters"])
        assert all(len(x) == 2 and "impulse" not in x for x in own["without"]["filters"])


@pytest.mark.slow
def test_each_number_of_filters_is_reported(numbers):
    for own in numbers.values():
        one, two = (own["by_filters"][count]["without"]["filters"] for count in (1, 2))
        assert one == [each[:1] for each in two] == [x[:1] for x in own["without"]["filters"]]


def test_the_impulse_mends_the_grey_levels_and_helps_the_other_filters(numbers):
    for own in numbers.values():
        assert own["with"]["grey_distance"].max() < 0.6 * own["without"]["grey_distance"].min()
        assert own["with"]["bank_distance"].max() < own["without"]["bank_distance"].min()
