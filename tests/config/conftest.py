import pytest

from earmark.config import load_config


@pytest.fixture
def path(tmp_path):
    return tmp_path / "earmark.yaml"


@pytest.fixture
def load(path):
    def load(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(path)

    return load
