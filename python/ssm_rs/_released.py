"""Keeps the pickles of every release loadable after private classes and functions have moved.

A pickle names each class in it by module and name. When you move or rename one that a release
could pickle, point its old name to the new place in `MOVED`. When you change a class's fields,
give it a `__setstate__` that accepts the old ones. `tests/released/` fails until you have.
"""

import importlib
import sys
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

# The module in a release -> the name in it -> "module:name" today. All are under `ssm_rs`, and
# a target with no module is a public name.
MOVED: dict[str, dict[str, str]] = {
    "_audit": {"Band": "_auditing.exposure:Band", "audit": ":audit"},
    "_engine.jobs": {"_checked": "_cluster.jobs:_checked"},
    "_errors": {
        "MissingExtraError": "_base.errors:MissingExtraError",
        "NoRowsError": "_base.errors:NoRowsError",
    },
    "_exhaustive": {"exhaustive_test": ":exhaustive_test"},
    "_matching": {name: f":{name}" for name in ("fixed_test", "match", "nearest", "scores")},
    "_matching.audit": {"audit": ":audit"},
    "_model": {},
    "_model.continuous": {
        "Empirical": "_problems.continuous:Empirical",
        "ScipyDensity": "_problems.continuous:ScipyDensity",
    },
    "_model.discrete": {"ScipyDiscrete": "_problems.discrete:ScipyDiscrete"},
    "_results.evidence": {
        "Evidence": "_scores.evidence:Evidence",
        "ValueRange": "_scores.evidence:ValueRange",
    },
    "_results.exposure": {
        "Band": "_auditing.exposure:Band",
        "ColumnShares": "_auditing.attacks:ColumnShares",
    },
    "_results.pairs": {"Confidence": "_engine.pairs:Confidence", "Pairs": "_engine.pairs:Pairs"},
}


def keep_old_names() -> None:
    """Make the names in `MOVED` resolve. Their targets are imported only when a pickle asks.

    A module that is gone is replaced by an empty one. If it was a package, list it as well.
    """
    for old, names in MOVED.items():
        path = f"ssm_rs.{old}"
        try:
            module = importlib.import_module(path)
        except ModuleNotFoundError:
            module = sys.modules[path] = ModuleType(path)
        vars(module)["__getattr__"] = _resolver(path, names)


def _resolver(path: str, names: Mapping[str, str]) -> Callable[[str], Any]:
    def resolve(name: str) -> Any:
        if name not in names:
            raise AttributeError(f"module {path!r} has no attribute {name!r}")
        module, _, target = names[name].partition(":")
        return getattr(importlib.import_module(f"ssm_rs.{module}".rstrip(".")), target)

    return resolve
