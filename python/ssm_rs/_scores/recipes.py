"""What the argument `score=` may be, and the recipe that each value stands for."""

from __future__ import annotations

from ssm_rs._base.errors import InputError
from ssm_rs._base.runner import Runner
from ssm_rs._data.align import Sides
from ssm_rs._scores.model.fitting import fit_parameters
from ssm_rs._scores.model.model import Model, model_of, parameters_of
from ssm_rs._scores.named import named_score, paper_score
from ssm_rs._scores.score import Recipe, Score, Stepwise, fit, stepwise_form
from ssm_rs._scores.trust.known import Known


class Automatic(Recipe):
    """`score="auto"`: a model fitted to the data, and to any pairs that are `known`."""

    def __init__(self, known: Known | None = None) -> None:
        self.known = known or Known()

    def _fit(self, sides: Sides, runner: Runner) -> Score:
        return self.model(sides, runner)

    def model(self, sides: Sides, runner: Runner) -> Model:
        lengths = sides.left.lengths, sides.right.lengths
        fitted = fit_parameters(sides.logs, lengths, sides.blocks, self.known, runner, sides)
        return model_of(fitted)


class FromPaper(Recipe):
    """`score=None`: the paper's score for the kind of the data."""

    def _fit(self, sides: Sides, runner: Runner) -> Score:
        return fit(paper_score(sides.kind), sides, runner)


def is_automatic(score: object) -> bool:
    """Whether the argument is "auto"."""
    return isinstance(score, str) and score.lower() == "auto"


def is_model(score: object) -> bool:
    """Whether the argument is a model or asks for one."""
    return is_automatic(score) or isinstance(score, Model)


def as_model(score: object) -> Model | None:
    """The argument if it is a fitted model, for the features that need its summaries or views."""
    return score if isinstance(score, Model) else None


def expected_columns(score: object) -> dict[str, str]:
    """The kind of each column that a fitted model compares, or "time". Other scores expect none."""
    if not isinstance(score, Model):
        return {}
    parameters = parameters_of(score)
    times = {name: "time" for name in (parameters.right_time, parameters.time) if name is not None}
    right = {name: parameters.wanted[at][1] for at, name in parameters.names(1).items()}
    return {**right, **dict(parameters.wanted), **times}


def column_weights(score: Score) -> dict[str, float] | None:
    """Each column's share of the evidence, for a score that weighs columns."""
    return score.weights if isinstance(score, Model) else None


def recipe_for(score: object, known: Known | None = None) -> Recipe:
    """The recipe that the argument is or names."""
    if score is None:
        return FromPaper()
    return Automatic(known) if is_automatic(score) else named_score(score)


def stepwise_for(score: object) -> Stepwise:
    """The score that the argument is or names, as a sequential test uses it."""
    if form := stepwise_form(recipe_for(score)):
        return form
    raise InputError(
        'a sequential test compares scores with fixed thresholds, so its score must be "gjs", '
        f'"js", "mmd" or an object such as ssm_rs.MMD(sigma=2), got {score!r:.80}'
    )
