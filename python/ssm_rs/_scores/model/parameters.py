"""A fitted model as the core holds it, with what Python needs to know of it."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssm_rs import _core
from ssm_rs._base.errors import InputError
from ssm_rs._base.framing import FileFormat
from ssm_rs._base.runner import Runner
from ssm_rs._data.arrays import Floats
from ssm_rs._data.core_events import CoreEvents, core_events
from ssm_rs._data.events import ColumnKind, Events
from ssm_rs._data.pairing import AnyLog, WantedKind, conformed, pairs_by_name
from ssm_rs._scores.model.correspondence import Counterpart, counterpart_of
from ssm_rs._scores.model.views import Channel, view_of

# src/model/storage.rs describes the header and the parts.
MODEL_FORMAT = FileFormat(
    b"ssm-rs model\n", 2, "model", "Model.save or ssm-rs fit", "fit the model again"
)

# A column under another name is not the model's if that knows less than this share of its symbols.
_LEAST_FAMILIAR = 0.01


class Parameters:
    """The members of the core's `Model`, read from its stored form: `header` and `parts`.

    Attributes:
        counterparts: Each column on the right side.
        clock, lag: The seconds by which that side's local clock is ahead, and its instants.
        scales: For each channel of ranks and each side, rising values and their ranks.
    """

    def __init__(self, core: _core.Model) -> None:
        text, self.parts = core.encode()
        header: dict[str, Any] = json.loads(text)
        self.core, self.header = core, header
        self.columns: list[tuple[str, ColumnKind]] = list(map(tuple, header["columns"]))
        self.time: str | None = header["time"]
        found = header["correspondence"]
        self.counterparts = [counterpart_of(*each) for each in found["columns"]] or [
            Counterpart(name) for name, _ in self.columns
        ]
        self.right_time: str | None = found["time"] or self.time
        self.clock: float = found["clock"]
        self.lag: float = found["lag"]
        self.views = tuple(map(view_of, header["views"]))
        self.weights, self.shares = np.array(header["weights"]), np.array(header["shares"])
        self.level: float = header["level"]
        self.optimism: float = header["optimism"]
        arrays = (np.frombuffer(part, "<f8") for part in self.parts)
        self.scales = {
            Channel(**channel): [(next(arrays), next(arrays)) for _ in range(2)]
            for channel in header["scales"]
        }

    @classmethod
    def decoded(cls, header: dict[str, Any], parts: Sequence[bytes]) -> Parameters:
        """The model of a stored form. Anything that is none raises a standard error."""
        try:
            return cls(_core.Model(json.dumps(header), list(map(bytes, parts))))
        except InputError as error:
            raise ValueError(str(error)) from None

    def __reduce__(self) -> tuple[Any, ...]:
        return self.decoded, (self.header, self.parts)

    def vocabulary(self, view: int) -> tuple[float, NDArray[np.uint32], NDArray[np.float32]]:
        """The weight of unknown tokens, the known ones, and their two weights and two means."""
        tokens, table = self.parts[4 * len(self.scales) + 2 * view :][:2]
        rows = np.frombuffer(table, "<f4").reshape(-1, 4)
        return self.header["unseen"][view], np.frombuffer(tokens, "<u4"), rows

    def only(self, kept: Sequence[int]) -> Parameters:
        """The model with the views at these positions."""
        return Parameters(self.core.only(list(kept)))

    @property
    def wanted(self) -> list[tuple[str, WantedKind]]:
        """As `columns`, with the kind "text" for those whose words count."""
        texts = {view.parts[0].channel.column for view in self.views if view.uses("word")}
        return [(name, "text" if at in texts else k) for at, (name, k) in enumerate(self.columns)]

    def names(self, side: int) -> dict[int, str]:
        """The positions of the columns that the left (0) or right (1) side has, with its names."""
        columns = enumerate(zip(self.columns, self.counterparts, strict=True))
        return {at: (c[0], its.name)[side] for at, (c, its) in columns if its.only != 1 - side}

    def conformed(self, log: AnyLog, side: int = 0) -> AnyLog:
        """The left (0) or the right (1) side with exactly the model's columns."""

        def is_foreign(events: Events, column: int) -> bool:
            if self.columns[column][1] != "symbol":
                return False
            known = self.core.familiarity(self.for_core(events), side, column)
            return known is not None and known < _LEAST_FAMILIAR

        own, given = self.names(side), [column.name for column in log.excerpt.columns]
        # The right side may have come to use the left one's names.
        spellings = own, {at: self.columns[at][0] for at in own}
        names = max(spellings, key=lambda each: len(pairs_by_name(list(each.values()), given)))
        return conformed(log, self.wanted, self.time is not None, names, is_foreign)

    def for_core(self, events: Events) -> CoreEvents:
        """Events with the model's columns, as the core takes them."""
        channels = (part.channel for view in self.views for part in view.parts)
        keyed = {c.column or 0 for c in channels if c.kind == "symbol"}
        return core_events(events, keyed | {v.filter.column for v in self.views if v.filter})

    def profiles(self, events: Events, side: int, runner: Runner) -> _core.Profiles:
        """The profiles of sequences of the left (0) or the right (1) side."""
        with runner.stage("Summarising") as control:
            return self.core.profiles(self.for_core(events), side, control)

    def features(
        self, profiles: Sequence[_core.Profiles], pairs: NDArray[Any], runner: Runner
    ) -> NDArray[np.float32]:
        """For each pair of positions in `pairs` and each view, the overlap and the closeness."""
        with runner.stage("Scoring") as control:
            found = self.core.features(profiles, np.ascontiguousarray(pairs, np.uint32), control)
        return found.reshape(len(pairs), -1, 2)

    def by_column(self, amounts: Floats) -> dict[str, float]:
        """Sum an amount for each view by column. A view of two columns gives half to each."""
        names: dict[int | None, str] = {at: name for at, (name, _) in enumerate(self.columns)}
        totals = dict.fromkeys([*names.values(), *[self.time] * (self.time is not None)], 0.0)
        for view, amount in zip(self.views, amounts.tolist(), strict=True):
            # Without times, the number of events belongs to all columns alike.
            owners = [names.get(column, self.time) for column in view.columns]
            owners = list(totals) if None in owners else owners
            for name in owners:
                totals[name] += amount / len(owners)
        return {str(name): total for name, total in totals.items()}
