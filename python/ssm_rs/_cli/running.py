"""Options that choose the score, and where the work is done."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import click

from ssm_rs._cli.terminal import wants_progress
from ssm_rs._cluster.inputs import connect
from ssm_rs._data.arrays import Kind
from ssm_rs._scores.model.model import Model
from ssm_rs._scores.named import GJS, MMD

Command = Callable[..., None]

_KINDS: dict[str, Kind] = {"gjs": "discrete", "js": "discrete", "mmd": "continuous"}


class Number(click.types.FloatParamType):
    """A finite number between two excluded bounds. Click's own range lets NaN through."""

    name = "number"

    def __init__(self, above: float = -math.inf, below: float = math.inf) -> None:
        self.above, self.below = above, below

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        with contextlib.suppress(ValueError):
            if self.above < float(value) < self.below:
                return float(value)
        bounds = (("above", self.above), ("below", self.below))
        within = " and ".join(f"{word} {bound:g}" for word, bound in bounds if math.isfinite(bound))
        raise click.BadParameter(f"{value!r} is not a finite number {within}".rstrip(), ctx, param)

    def one_or_more(self, ctx: click.Context, param: click.Parameter, text: str | None) -> Any:
        """A callback for numbers between commas: one number, or a tuple of several."""
        if text is None:
            return None
        numbers = tuple(self.convert(part, param, ctx) for part in text.split(","))
        return numbers[0] if len(numbers) == 1 else numbers


threads_option = click.option(
    "--threads",
    type=click.IntRange(min=1),
    metavar="N",
    help="Use this many threads, not every core. The result is the same.",
)
scheduler_option = click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Work on the Dask cluster whose scheduler is at this address. Under a model its workers "
    "also read the files, if they can all see them.",
)
exact_option = click.option(
    "--exact",
    is_flag=True,
    help="Compare all pairs, however many. Among many, a model takes candidates from an index.",
)
known_option = click.option(
    "--known",
    type=click.Path(exists=True),
    metavar="FILE",
    help="A table of (left id, right id) pairs that you have checked. An optional column 'match' "
    "holds yes, no or blank.",
)
gjs_n_option = click.option(
    "--gjs-n",
    type=Number(above=0),
    metavar="X",
    help="Use GJS = G/X. By default X is the mean length of the left sequences.",
)


def score_options(default: str | None, *, models: bool = False) -> Callable[[Command], Command]:
    """Add `score` and `sigma`, and `model` if the command fits one by default or takes `models`.

    `default` is "auto", or None for the paper's score of the kind.
    """
    described = "auto, a model fitted to the data" if default else "gjs or mmd, by kind"
    score = click.option(
        "--score",
        type=click.Choice([*([default] if default else []), *_KINDS], case_sensitive=False),
        default=default,
        help=f"gjs and js compare symbols, and mmd measurements.  [default: {described}]",
    )
    sigma = click.option(
        "--sigma",
        callback=Number(above=0).one_or_more,
        metavar="X[,X...]",
        help="Use mmd with this bandwidth, in the data's units: one, or one for each value column.",
    )
    model = click.option(
        "--model",
        type=click.Path(exists=True, dir_okay=False),
        metavar="FILE",
        help="Use this model from 'ssm-rs fit' as the score, and learn nothing more.",
    )
    return lambda command: score(model(sigma(command)) if default or models else sigma(command))


def chosen_score(options: Mapping[str, Any]) -> Any:
    """What to pass as `score=`."""
    name = _score_name(options)
    if options.get("model") is not None:
        return Model.load(options["model"])
    if options["sigma"] is not None:
        return MMD(options["sigma"])
    if options.get("gjs_n") is not None:
        return GJS(options["gjs_n"])
    return name


def score_kind(options: Mapping[str, Any]) -> Kind | None:
    """The kind of data that the chosen score needs, if it needs one."""
    return _KINDS.get(_score_name(options) or "")


def _score_name(options: Mapping[str, Any]) -> str | None:
    """A score's own parameter names the score too."""
    name: str | None = options["score"]
    source = click.get_current_context().get_parameter_source("score")
    named = source is not click.core.ParameterSource.DEFAULT
    for parameter, owner in (("sigma", "mmd"), ("gjs_n", "gjs")):
        if options.get(parameter) is not None:
            if named and name != owner:
                flag = f"--{parameter.replace('_', '-')}"
                raise click.UsageError(f"{flag} belongs to --score {owner}, not to {name}.")
            name, named = owner, True
    if options.get("model") is not None:
        if named:
            raise click.UsageError(f"--model is a score, and so is {name}: give only one.")
        return None
    return name


@contextlib.contextmanager
def resources(options: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield the `threads`, `progress` and `client` arguments of a long call."""
    with connect(options["scheduler"]) as client:
        yield {"threads": options["threads"], "progress": wants_progress(), "client": client}
