import pytest

import exact
from tests.exact.probing.loops import NAME, at_five


@pytest.fixture(scope="package")
def value_at_five():
    return exact.evaluate(NAME, at_five).value
