import textwrap

import pytest
from hypothesis import settings

from fracsweep.model.loader import parse_model

settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")


@pytest.fixture
def model():
    """Build a model from the text of its file."""
    return lambda text: parse_model(textwrap.dedent(text), "test")
