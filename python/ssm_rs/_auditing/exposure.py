"""What an audit found."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import Any

from ssm_rs._auditing.attacks import Breakdown, ColumnShares
from ssm_rs._auditing.forecast import Curve
from ssm_rs._auditing.remedy import Remedy
from ssm_rs._base.pickles import Versioned
from ssm_rs._data.arrays import Floats
from ssm_rs._results.matches import Matches
from ssm_rs._simulate.estimate import Estimate


@dataclass(frozen=True)
class Band(Versioned):
    """The sequences whose length is from `shortest` to `longest`, and how they fared."""

    shortest: int
    longest: int
    sequences: int
    reidentified: int

    @property
    def share(self) -> float:
        """The share of the sequences that were re-identified."""
        return self.reidentified / self.sequences

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% Wilson interval of `share`."""
        from scipy.stats import binomtest

        low, high = binomtest(self.reidentified, self.sequences).proportion_ci(method="wilson")
        return float(low), float(high)


@dataclass(frozen=True, eq=False)
class Details:
    """What only the summary, the report and the tables need. Older pickles lack some or all.

    Attributes:
        risks: That of each link's left sequence.
        known: The columns that make up a known event.
        population, limit: The arguments of `audit`.
    """

    breakdown: Breakdown | None = None
    risks: Floats | None = None
    known: tuple[str, ...] = ()
    curve: Curve | None = None
    population: int | None = None
    limit: float | None = None
    remedy: Remedy | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Exposure(Band):
    """The stored members of an `Audit`."""

    _pickle_version = 2

    chance: float
    by_length: tuple[Band, ...]
    skipped: int
    matches: Matches
    split: str = "each sequence at its middle row"  # The defaults also serve release 0.1.0.
    cautions: tuple[str, ...] = ()
    unicity: dict[int, float] = field(default_factory=dict, kw_only=True)
    _details: Details = field(default_factory=Details, kw_only=True)

    @property
    def forecast(self) -> Estimate | None:
        """With `population`, an estimate of `share` among that many ids, with its 95% interval."""
        curve, population = self._details.curve, self._details.population
        return curve.at(population) if curve and population else None

    def _state(self) -> dict[str, Any]:
        bands = list(map(vars, self.by_length))
        return vars(self) | {"by_length": bands, "_details": asdict(self._details)}

    def _restore(self, version: int, state: dict[str, Any]) -> None:
        if version > 0:
            state["by_length"] = tuple(Band(**band) for band in state["by_length"])
        if version < 2:
            details = {name: state.pop(f"_{name}", None) for name in ("breakdown", "risks")}
            state |= {"unicity": {}, "_details": details}
        details = state["_details"]
        if found := details["breakdown"]:
            found["columns"] = {name: ColumnShares(**its) for name, its in found["columns"].items()}
        for name, record in {"breakdown": Breakdown, "curve": Curve, "remedy": Remedy}.items():
            details[name] = details.get(name) and record(**details[name])
        vars(self).update(state, _details=Details(**details))


def details_of(audit: Exposure) -> Details:
    """The private part of an `Audit`."""
    return audit._details  # noqa: SLF001
