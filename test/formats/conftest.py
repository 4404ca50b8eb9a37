import pytest


@pytest.fixture
def write(tmp_path):
    """Writes text as UTF-8, or bytes, to a file of the given name."""

    def write_file(name, content):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write_file
