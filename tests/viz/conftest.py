import pytest
from matplotlib import pyplot


@pytest.fixture(autouse=True)
def _closing_figures():
    yield
    pyplot.close("all")
