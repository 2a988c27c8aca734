import numpy as np
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def gaussian(rng):
    return lambda *shape: rng.normal(size=shape) + 1j * rng.normal(size=shape)


@pytest.fixture
def error():
    return lambda values, exact: np.linalg.norm(values - exact) / np.linalg.norm(exact)
