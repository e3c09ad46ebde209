import json
import warnings

import pytest

from hhjax import FitWarning, InputError, read_linelist
from hhjax._data.serial import view_json


@pytest.fixture(autouse=True)
def quiet():
    """These tests look for doubts in the line list."""
    warnings.simplefilter("ignore", FitWarning)


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and read it."""

    def read(content, **options):
        path = tmp_path / "cases.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_linelist(path, **options)

    return read


@pytest.fixture
def refusal(read):
    """The message with which a file is refused."""

    def refusal(content, **options):
        with pytest.raises(InputError) as caught:
            read(content, **options)
        return str(caught.value)

    return refusal


@pytest.fixture(scope="session")
def facts():
    """A line list by household, less its notes, in a form that compares with ==."""
    return lambda data: json.loads(view_json(data))
