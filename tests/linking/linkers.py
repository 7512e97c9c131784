"""What the tests of the linker share."""

import csv
import io

from click.testing import CliRunner
from logs import purchases

import ssm_rs as ssm
from ssm_rs._cli import main

LEFT, RIGHT = purchases(range(90)), purchases(range(20, 110), 1)


def started(model, **options):
    linker = ssm.Linker(score=model, **options)
    linker.update(LEFT, RIGHT)
    return linker


def assert_as_match(linker, left, right, known=None, **reading):
    sides = (ssm.Database.from_frame(side, **reading) for side in (left, right))
    expected = ssm.match(*sides, score=linker.score, fdr=linker.fdr, known=known)
    assert linker.links.to_arrow().equals(expected.to_arrow())


def run(*arguments, status=0):
    """The changes that `ssm-rs update state` lists, or its message if it is to fail."""
    result = CliRunner().invoke(main, ["update", "state", *arguments], catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return list(csv.DictReader(io.StringIO(result.stdout))) if status == 0 else result.stderr
