"""The outcome of an audit in words, for its summary and its report."""

from __future__ import annotations

from ssm_rs._auditing.exposure import Band, Exposure, details_of
from ssm_rs._auditing.unicity import LIMITED, MOST_KNOWN
from ssm_rs._data.symbols import listed
from ssm_rs._results import display
from ssm_rs._results.matches import summary
from ssm_rs._results.text import aligned, counted, percent, visible

# A change is worth advising if it takes away this part of what is re-identified beyond chance.
_WORTHWHILE = 0.25

# An attack on fewer columns is mentioned if it beats the one on all by this share.
_BETTER = 0.05

# So many columns are named in a sentence.
_NAMED = 5


def lines(audit: Exposure, more_facts: list[tuple[str, str]]) -> list[str]:
    """The whole summary as text."""
    score = dict(display.facts(summary(audit.matches).result))["score"]
    facts = [("chance", percent(audit.chance)), ("split", audit.split), ("score", score)]
    paragraphs = [
        *([first, *(f"  {line}" for line in more)] for first, *more in attacks(audit).values()),
        [visible(caution) for caution in audit.cautions],
        [*verdict(audit), *aligned(remedy_table(audit), "  ")],
        ["Linking the two parts of each id:", *aligned([*facts, *more_facts], "  ")],
        aligned(column_table(audit), "  "),
        advice(audit),
        aligned(length_table(audit), "  "),
        notes(audit),
    ]
    return [line for lines in paragraphs if lines for line in ("", *lines)][1:]


def attacks(audit: Exposure) -> dict[str, list[str]]:
    """Each attack's outcome, then what the attacker knows and any more. The worse is first."""
    details, unicity = details_of(audit), audit.unicity
    linking = [
        f"Re-identified {audit.reidentified:,} of {audit.sequences:,} ids: "
        f"{audit.share:.1%} (95% interval {_interval(audit)})",
        "This attacker has the same people's events from the period before, with their names, and "
        "links them by their habits.",
    ]
    if forecast := audit.forecast:
        linking.append(
            f"Among {details.population:,} ids the share would be about {percent(forecast.value)} "
            f"(95% interval {percent(forecast.low)} to {percent(forecast.high)})."
        )
    if not unicity:
        return {"linking": linking}
    curve = ", ".join(f"{share_text(share)} by {known}" for known, share in unicity.items())
    singling = [
        f"Singled out {share_text(unicity[LIMITED])} of {audit.sequences + audit.skipped:,} ids by "
        f"{LIMITED} known events, and {share_text(unicity[MOST_KNOWN])} by {MOST_KNOWN}",
        "This attacker knows that a person is in the table, and the exact "
        f"{visible(listed(list(details.known)))} of a few of their events.",
        f"From random draws of events, to about half a point: {curve}.",
    ]
    both = [("singling out", singling), ("linking", linking)]
    return dict(both if unicity[MOST_KNOWN] > audit.share else both[::-1])


def verdict(audit: Exposure) -> list[str]:
    """Whether the table can be brought within the limit, if there is one."""
    limit, remedy = details_of(audit).limit, details_of(audit).remedy
    if limit is None:
        return []
    within = f"within the limit of {100 * limit:g}%"
    if remedy is None:
        return [
            f"No remedy was found: none of the changes tried brings both attacks {within}, short "
            "of dropping every column."
        ]
    if not remedy.changes:
        return [f"The table is already {within}, for {LIMITED} known events and for linking."]
    return [
        f"These changes bring both attacks {within}. In a fresh audit of the changed table, "
        f"{share_text(remedy.share)} are re-identified, and {LIMITED} known events single out "
        f"{share_text(remedy.unicity[LIMITED])}. The limit does not cover more events: "
        f"{MOST_KNOWN} single out {share_text(remedy.unicity[MOST_KNOWN])}."
    ]


def remedy_table(audit: Exposure) -> list[list[str]]:
    """A row for each column that the remedy changes, with what that costs."""
    if (remedy := details_of(audit).remedy) is None or not remedy.changes:
        return []
    table = [["column", "change", "detail kept", "different values"]]
    for name, (detail, before, after) in remedy.costs.items():
        values = f"{after:,} of {before:,}"
        table.append([visible(name, 40), remedy.changes[name], f"{detail:.0%}", values])
    return table


def length_table(audit: Exposure) -> list[list[str]]:
    table = [["events", "ids", "re-identified", "95% interval"]]
    for band in audit.by_length:
        lengths = " to ".join(f"{n:,}" for n in sorted({band.shortest, band.longest}))
        table.append([lengths, f"{band.sequences:,}", f"{band.share:.1%}", _interval(band)])
    return table


def column_table(audit: Exposure) -> list[list[str]]:
    """A row for each column, or nothing where there is no choice to make."""
    if (found := details_of(audit).breakdown) is None:
        return []
    rows = []
    for name, shares in found.columns.items():
        rows.append([visible(name, 40), f"{shares.alone:.1%}", f"{shares.without:.1%}"])
        rows[-1].append("" if shares.by_day is None else f"{shares.by_day:.1%}")
    width = 4 if found.has_clock else 3
    if len(rows) == 1 and width == 3:
        return []
    return [row[:width] for row in [["column", "alone", "without it", "cut to dates"], *rows]]


def advice(audit: Exposure) -> list[str]:
    """Which column to drop or coarsen, where more than chance is re-identified."""
    if (found := details_of(audit).breakdown) is None or not column_table(audit):
        return []
    columns = {repr(visible(name, 40)): shares for name, shares in found.columns.items()}
    advice, share = [], found.share
    if found.sequences < audit.sequences:
        advice.append(
            f"The columns were tried on a sample of {found.sequences:,} ids, of which "
            f"all columns together re-identify {share:.1%}."
        )
    if (best := max(max(s.alone, s.without) for s in columns.values())) > share + _BETTER:
        advice.append(f"Fewer columns re-identify more, {best:.1%}: take that as the risk.")
        share = best
    elif audit.interval[0] <= audit.chance:
        return advice
    enough = share - _WORTHWHILE * (share - audit.chance)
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
    telling = [name for name in telling if 2 * columns[name].alone > share + audit.chance]
    if len(telling) > 1:
        more = f" and {len(telling) - _NAMED} more" if len(telling) > _NAMED else ""
        advice.append(
            f"Each of {', '.join(telling[:_NAMED])}{more} alone re-identifies over half as "
            "many as all columns do: drop or coarsen them together."
        )
    return [*advice, "Audit the changed table again before you release it."]


def notes(audit: Exposure) -> list[str]:
    """What was left out, and what was not tested."""
    notes = []
    if tied := int(summary(audit.matches).result.pairs.tied.sum()):
        notes.append(f"Counted as failures: {counted(tied, 'link')} that won only by a tie.")
    if audit.skipped:
        left_out = counted(audit.skipped, "id")
        notes.append(f"Not linked: {left_out} too short to split, or all on one side of the cut.")
    known = f"a person's rarest events, or more than {MOST_KNOWN}" if audit.unicity else "events"
    return [
        *notes,
        f"Not tested: knowing {known}; columns that were not read; what ids and values give away "
        "by their meaning; outside data; and what can be learnt of a person without identifying "
        "them. A low share does not prove that the data are anonymous.",
    ]


def share_text(share: float) -> str:
    """One decimal, where only a share of 0 reads as none."""
    return "under 0.1%" if 1e-12 < share < 0.0005 else f"{share:.1%}"


def _interval(band: Band) -> str:
    return " to ".join(f"{end:.1%}" for end in band.interval)
