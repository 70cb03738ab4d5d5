import pytest

from tests.sources.reading import read_file


@pytest.fixture
def csv(tmp_path):
    """Reads text or bytes as the file data.csv, and gives the reading and its rows."""

    def read(content, **keys):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_file(path, **keys)

    return read
