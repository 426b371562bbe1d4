import pytest


@pytest.fixture
def write(tmp_path):
    """Writes text, bytes or a DataFrame to a file, and returns its path."""

    def write(content, name="data.csv"):
        if hasattr(content, "to_csv"):
            content = content.to_csv()
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
