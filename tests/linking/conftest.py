import pyarrow.csv
import pytest
from linkers import LEFT, RIGHT
from logs import purchases

import ssm_rs as ssm


@pytest.fixture(scope="session")
def model():
    return ssm.fit(LEFT, RIGHT)


@pytest.fixture
def folder(model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model.save("model")
    logs = {"left": LEFT, "right": RIGHT, "a": purchases([3], 1), "b": purchases([4], 1)}
    for name, table in (logs | {"none": LEFT.slice(0, 0)}).items():
        pyarrow.csv.write_csv(table, f"{name}.csv")
    return tmp_path
