"""What the core's configurations are given. Tests and benchmarks override some of their fields."""

import json
from typing import Any

# Fields of `FitConfig`, of `SearchConfig` and of `TrustConfig`.
FIT: dict[str, Any] = {}
SEARCH: dict[str, Any] = {}
TRUST: dict[str, Any] = {}


def fit_config() -> str:
    return json.dumps(FIT)


def search_config(exact: bool) -> str:
    return json.dumps(SEARCH | {"exact": exact})


def trust_config() -> str:
    return json.dumps(TRUST)
