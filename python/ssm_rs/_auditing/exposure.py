"""The plain record behind an `Audit`, and its wording."""

from __future__ import annotations

from dataclasses import dataclass

from ssm_rs._base.pickles import Versioned
from ssm_rs._results import display
from ssm_rs._results.record import Result
from ssm_rs._results.text import aligned, counted, percent, visible

# A change is worth advising if it takes away this part of what is re-identified beyond chance.
_WORTHWHILE = 0.25

# An attack on fewer columns is mentioned if it beats the one on all by this share.
_BETTER = 0.05

# So many columns are named in a sentence.
_NAMED = 5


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


@dataclass(frozen=True)
class ColumnShares(Versioned):
    """The shares re-identified from one column `alone`, and from all the others `without` it.

    `by_day` is the share from all columns once times are cut to dates. Only the time has it.
    """

    alone: float
    without: float
    by_day: float | None = None


@dataclass(frozen=True)
class Breakdown:
    """The columns' shares among some `sequences`, of which all columns re-identify `share`.

    `has_clock` says whether there are times of day, which could be cut off.
    """

    columns: dict[str, ColumnShares]
    sequences: int
    share: float
    has_clock: bool


@dataclass(frozen=True, eq=False)
class Exposure:
    """The outcome of an audit. `overall` covers all lengths, and the rest is as in `Audit`."""

    overall: Band
    chance: float
    by_length: tuple[Band, ...]
    skipped: int
    result: Result
    split: str
    cautions: tuple[str, ...]
    breakdown: Breakdown | None

    def lines(self, more_facts: list[tuple[str, str]]) -> list[str]:
        """The whole summary as text."""
        score = dict(display.facts(self.result))["score"]
        facts = [("chance", percent(self.chance)), ("split", self.split), ("score", score)]
        paragraphs = [
            [self.headline(), *aligned([*facts, *more_facts], "  ")],
            [visible(caution) for caution in self.cautions],
            aligned(self.column_table(), "  "),
            self.advice(),
            aligned(self.length_table(), "  "),
            self.notes(),
        ]
        return [line for lines in paragraphs if lines for line in ("", *lines)][1:]

    def headline(self) -> str:
        return (
            f"Re-identified {self.overall.reidentified:,} of {self.overall.sequences:,} sequences: "
            f"{self.overall.share:.1%} (95% interval {_interval(self.overall)})"
        )

    def length_table(self) -> list[list[str]]:
        table = [["length", "sequences", "re-identified", "95% interval"]]
        for band in self.by_length:
            lengths = " to ".join(f"{n:,}" for n in sorted({band.shortest, band.longest}))
            table.append([lengths, f"{band.sequences:,}", f"{band.share:.1%}", _interval(band)])
        return table

    def column_table(self) -> list[list[str]]:
        """A row for each column, or nothing where there is no choice to make."""
        if (found := self.breakdown) is None:
            return []
        rows = []
        for name, shares in found.columns.items():
            rows.append([visible(name, 40), f"{shares.alone:.1%}", f"{shares.without:.1%}"])
            rows[-1].append("" if shares.by_day is None else f"{shares.by_day:.1%}")
        width = 4 if found.has_clock else 3
        if len(rows) == 1 and width == 3:
            return []
        return [row[:width] for row in [["column", "alone", "without it", "cut to dates"], *rows]]

    def advice(self) -> list[str]:
        """Which column to drop or coarsen, where more than chance is re-identified."""
        if (found := self.breakdown) is None or not self.column_table():
            return []
        columns = {repr(visible(name, 40)): shares for name, shares in found.columns.items()}
        advice, share = [], found.share
        if found.sequences < self.overall.sequences:
            advice.append(
                f"The columns were tried on a sample of {found.sequences:,} sequences, of which "
                f"all columns together re-identify {share:.1%}."
            )
        if (best := max(max(s.alone, s.without) for s in columns.values())) > share + _BETTER:
            advice.append(f"Fewer columns re-identify more, {best:.1%}: take that as the risk.")
            share = best
        elif self.overall.interval[0] <= self.chance:
            return advice
        enough = share - _WORTHWHILE * (share - self.chance)
        name = min(columns, key=lambda name: columns[name].without)
        if len(columns) > 1:
            if columns[name].without <= enough:
                change = f"from {share:.1%} to {columns[name].without:.1%}"
                advice.append(f"Drop or coarsen {name} first: without it the share falls {change}.")
            else:
                advice.append(
                    f"Dropping one column is not enough: at best, without {name}, "
                    f"{columns[name].without:.1%} remain."
                )
        for name, shares in columns.items():
            if shares.by_day is None or not found.has_clock:
                continue
            if shares.by_day <= enough:
                advice.append(f"Cutting {name} to dates lowers the share to {shares.by_day:.1%}.")
            else:
                advice.append(f"Cutting {name} to dates is not enough: {shares.by_day:.1%} remain.")
        telling = sorted(columns, key=lambda name: -columns[name].alone)
        telling = [name for name in telling if 2 * columns[name].alone > share + self.chance]
        if len(telling) > 1:
            more = f" and {len(telling) - _NAMED} more" if len(telling) > _NAMED else ""
            advice.append(
                f"Each of {', '.join(telling[:_NAMED])}{more} alone re-identifies over half as "
                "many as all columns do: drop or coarsen them together."
            )
        return [*advice, "Audit the changed table again before you release it."]

    def notes(self) -> list[str]:
        notes = []
        if tied := int(self.result.pairs.tied.sum()):
            notes.append(f"Counted as failures: {counted(tied, 'link')} that won only by a tie.")
        if self.skipped:
            left_out = counted(self.skipped, "sequence")
            notes.append(f"Left out: {left_out} too short to split, or all on one side of the cut.")
        return [
            *notes,
            "This is one attack. A low share does not prove that the data are anonymous.",
        ]


def _interval(band: Band) -> str:
    return " to ".join(f"{end:.1%}" for end in band.interval)
