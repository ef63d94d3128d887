import pytest


@pytest.fixture
def write(tmp_path):
    """Saves text or bytes, and gives the path."""

    def write(content, name="a.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write
