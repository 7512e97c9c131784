import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import ssm_rs as ssm
from ssm_rs._engine.settings import FIT
from ssm_rs._scores.model.model import model_of
from ssm_rs._scores.model.parameters import Parameters

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("SSM_RS_EXAMPLES", "60")),
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data sets, which are not part of the repository."""
    beside = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SSM_RS_DATA", beside))
    if not folder.is_dir():
        pytest.skip("no real data sets: set SSM_RS_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def fit_every_view():
    """Fits a model that gives weight to every view that is tried."""

    def fit(left, right):
        with pytest.MonkeyPatch.context() as patch:
            for name in ("free_loss", "most_loss", "significant", "least_support"):
                patch.setitem(FIT, name, -1e9)
            patch.setitem(FIT, "rounds", 0)
            fitted = ssm.fit(left, right)._parameters
        # The number of events has no prior weight, so its view is added with no known token.
        part = {"channel": {"kind": "place", "column": None}, "shape": "linear", "width": 1}
        place = fitted.header["views"][0] | {"parts": [part | {"period": 0, "lag": 0}]}
        count = len(fitted.views) + 1
        header = fitted.header | {
            "views": [*fitted.header["views"], place],
            "unseen": [*fitted.header["unseen"], 1],
            "weights": [[0.2, 0.2]] * count,
            "shares": [1] * count,
        }
        return model_of(Parameters.decoded(header, [*fitted.parts, b"", b""]))

    return fit
