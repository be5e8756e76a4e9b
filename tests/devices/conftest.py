import jax
import pytest


@pytest.fixture
def devices():
    if jax.device_count() < 4:
        pytest.skip("needs 4 devices; JAX_PLATFORMS=cpu gives virtual ones")
    return jax.devices()[:4]
