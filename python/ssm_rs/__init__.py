"""Statistical sequence matching: find which sequences of two databases share a source."""

from ssm_rs import distributions, theory
from ssm_rs._auditing.call import Audit, audit
from ssm_rs._base.errors import InputError, MatchWarning
from ssm_rs._core import __version__
from ssm_rs._data.database import Database
from ssm_rs._data.read import read
from ssm_rs._linking.entities import Entities
from ssm_rs._linking.linker import Changes, Linker
from ssm_rs._linking.resolving import resolve
from ssm_rs._matching.calls import fixed_test, match, nearest, scores
from ssm_rs._matching.exhaustive import exhaustive_test
from ssm_rs._matching.fitting import fit
from ssm_rs._problems.problem import Problem
from ssm_rs._released import keep_old_names as _keep_old_names
from ssm_rs._results.evaluate import Evaluation
from ssm_rs._results.explain import Explanation
from ssm_rs._results.matches import Matches
from ssm_rs._scores.model.model import Model
from ssm_rs._scores.named import GJS, JS, MMD
from ssm_rs._scores.profile.scores import Density, Profile
from ssm_rs._sequential.batch import sequential_test
from ssm_rs._sequential.result import SequentialMatches
from ssm_rs._sequential.stream import SequentialTest
from ssm_rs._simulate.estimate import Estimate
from ssm_rs._simulate.plan import Advice, Plan, plan
from ssm_rs._simulate.trials import Simulation, simulate

__all__ = [
    "GJS",
    "JS",
    "MMD",
    "Advice",
    "Audit",
    "Changes",
    "Database",
    "Density",
    "Entities",
    "Estimate",
    "Evaluation",
    "Explanation",
    "InputError",
    "Linker",
    "MatchWarning",
    "Matches",
    "Model",
    "Plan",
    "Problem",
    "Profile",
    "SequentialMatches",
    "SequentialTest",
    "Simulation",
    "__version__",
    "audit",
    "distributions",
    "exhaustive_test",
    "fit",
    "fixed_test",
    "match",
    "nearest",
    "plan",
    "read",
    "resolve",
    "scores",
    "sequential_test",
    "simulate",
    "theory",
]

_keep_old_names()
