import warnings

import pytest

import ssm_rs as ssm


@pytest.fixture(autouse=True)
def _no_unasked_warnings(request):
    with warnings.catch_warnings():
        if not request.node.get_closest_marker("filterwarnings"):
            warnings.simplefilter("error", ssm.MatchWarning)
        warnings.simplefilter("error", RuntimeWarning)
        yield


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file, exactly as given, and return its path."""

    def write(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(write):
    """`ssm.read` on a file with the given content."""
    return lambda content, name="table.csv", **options: ssm.read(write(content, name), **options)


@pytest.fixture
def small_batches(monkeypatch):
    """Cut even a small table into many batches."""
    monkeypatch.setattr("ssm_rs._data.tables.decoding.BLOCK_BYTES", 64)
    monkeypatch.setattr("ssm_rs._data.tables.columnar.BATCH_ROWS", 3)
    monkeypatch.setattr("ssm_rs._data.ingest.stores._LEAST_PENDING", 4)
