"""Record what an installed release offers: its interface, and the pickles and files that it writes.

Run it with the Python of an environment that holds the release, and nothing else on the path:

    python tests/released/make_fixtures.py COMMIT

It writes `fixtures/VERSION-COMMIT.zip`, which is never changed afterwards. `test_released.py`
applies `observe` and `interface` to the current code and compares. So only the public API is used.

What an object stores is recorded, and so are the scores under a stored model. What a later release
may estimate better is not: a fresh fit, the false share, or when a test from an error level stops.
"""

import inspect
import json
import pickle
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import click
import numpy as np
import pyarrow as pa
from click.testing import CliRunner
from scipy import stats

import ssm_rs as ssm
from ssm_rs import distributions, reference, theory
from ssm_rs._cli import main

FIXTURES = Path(__file__).parent / "fixtures"
MODULES = ssm, distributions, theory, reference
SPECIAL_METHODS = "__len__", "__iter__", "__float__"

# The classes that have `save`, and what opens their files.
OPENERS = {
    ssm.Database: ssm.read,
    ssm.Model: ssm.Model.load,
    ssm.Linker: ssm.Linker.load,
    ssm.SequentialTest: ssm.SequentialTest.load,
}


def symbols(side, length=40):
    """Eight sequences with two favourite letters each. It is a formula, so it never changes."""
    return {
        f"{'lr'[side]}{row}": [
            "abcdefghijklmnop"[2 * row + (t + side) % 3 // 2 if t % (5 + row) else (t + side) % 16]
            for t in range(length)
        ]
        for row in range(8)
    }


def measurements(side, length=40):
    """Six sequences of pairs of numbers around different centres."""
    return {
        row + 10 * side: [
            [2 * row + (t * (37 + side) + row) % 17 / 17, (t * (11 + side)) % 13 / 13 - row % 2]
            for t in range(length)
        ]
        for row in range(6)
    }


def events(side, start=0, stop=12):
    """The purchases of 16 shoppers: columns of each kind, gaps, and a clock other than UTC."""
    who, t = (grid.ravel() for grid in np.mgrid[:16, start:stop])
    noise = (who * 7919 + t * 104729 + side * 1299709) ** 2 % 1009
    hours = 24 * (30 * side + t) + (who * 5 + noise % 3) % 24
    return pa.table(
        {
            "id": who + 100 * side,
            "at": pa.array(1_700_000_000 + 3600 * hours, pa.timestamp("s", "Asia/Tokyo")),
            "shop": [f"shop {n}" for n in np.where(noise % 5, who, noise % 16)],
            "till": (who * 3 + noise % 2) % 7,
            "amount": pa.array((who * 7 % 16 + 1) * (100 + noise % 40) / 100, mask=noise % 11 == 0),
        }
    )


def part(sequences, start, stop):
    return {id_: values[start:stop] for id_, values in sequences.items()}


def half_run(data, kind, **rule):
    test = ssm.SequentialTest(list(data(0)), list(data(1)), kind=kind, n=30, trace=True, **rule)
    test.update(part(data(0), 0, 20), part(data(1), 0, 20))
    return test


def half_run_to_an_error_level(data, kind, **rule):
    test = ssm.SequentialTest(list(data(0)), list(data(1)), kind=kind, error=0.05, **rule)
    test.update(part(data(0), 0, 10), part(data(1), 0, 10))
    return test


def linker(model):
    item = ssm.Linker(model, fdr=0.2, exact=True)
    changes = item.update(events(0), events(1))
    item.forget(left=[15])
    return item, changes


def raised(call):
    try:
        call()
    except ssm.InputError as error:
        return error
    raise AssertionError("no error")


def databases(folder):
    rows = {"id": ["a", "a", "b", "b"], "shop": ["x", "y", "y", "z"], "till": [1, 2, 2, 2]}
    table = pa.table(rows | {"n": [3, 1, 2, 5], "at": [2, 1, 4, 3], "x": [0.5, 1.5, 9.5, 8.5]})
    (folder / "log.csv").write_text("id,shop\na,x\na,y\nb,y\nb,z\n")
    frame, sequences = ssm.Database.from_frame, ssm.Database.from_sequences
    return {
        "symbols": sequences(symbols(0), block=[0, 1] * 4),
        "measurements": sequences(measurements(0)),
        "integers": sequences([[1, 2, 2], [3, 3, 1]]),
        "counts": ssm.Database.from_counts([[3, 0, 1], [0, 2, 2]], symbols=["x", "y", "z"]),
        "combined": frame(table, value=["shop", "till"], order="at"),
        "repeated_symbols": frame(table, value="shop", count="n"),
        "repeated_measurements": frame(table, value="x", count="n"),
        "unordered": frame(table, value="shop", keep_order=False),
        "file": ssm.read(folder / "log.csv"),
        "sampled": ssm.Problem.named("S1").sample(20, seed=0)[0],
        "events": frame(events(0)),
        "events_with_options": frame(events(1), id=["id", "till"], kind={"amount": "continuous"}),
    }


def results(model):
    words, numbers = (symbols(0), symbols(1)), (measurements(0), measurements(1))
    blocked = [ssm.Database.from_sequences(side, block=[0, 1] * 4) for side in words]
    explained = ssm.match(*words, k=3, score="js")
    explained.explain(*explained.pairs[0])
    assert explained.one_to_one
    stopped = ssm.sequential_test(*words, n=20, k=8, threshold=0.3, trace=True)
    stopped_explained = ssm.sequential_test(*numbers, n=10, k=6, threshold=0.3)
    stopped_explained.explain(0, 10)
    verdicts = ["yes"] * 10 + ["no"]
    checked = pa.table(
        {"left_id": range(11), "right_id": [*range(100, 110), 111], "match": verdicts}
    )
    return {
        "auto_symbols": ssm.match(*words, fdr=0.3),
        "auto_measurements": ssm.match(*numbers, fdr=0.3),
        "all_blocked": ssm.match(*blocked, k="all", score=ssm.Profile(1, hubs=True)),
        "drift": ssm.match(*numbers, k=4, score=ssm.Density((1, 0.5), drift=True)),
        "threshold": ssm.match(*numbers, threshold=0.2, score="mmd"),
        "explained": explained,
        "known": ssm.match(events(0), events(1), fdr=0.2, score=model, known=checked),
        "error_level": ssm.sequential_test(symbols(0, 400), symbols(1, 400), k=8, adaptive=True),
        "nearest": ssm.nearest(*words, top=2),
        "fixed": ssm.fixed_test(*words, k=5),
        "exhaustive": ssm.exhaustive_test(*numbers, k=2),
        "sequential": stopped,
        "sequential_explained": stopped_explained,
        "sequential_undecided": ssm.sequential_test(*words, n=20, k=8, threshold=1e-9),
        "sequential_status": half_run(symbols, "discrete", k=8, threshold=0.3).status,
        "oracle_fixed": reference.fixed_test(*words, k=5),
        "oracle_sequential": reference.sequential_test(*words, n=20, k=8, threshold=0.3),
    }


def problems():
    normal, peaked = distributions.Normal, stats.laplace(0, 2)
    coins = [distributions.Bernoulli(0.1), stats.bernoulli(0.9)]
    return {
        "paper": ssm.Problem.named("S1"),
        "discrete": ssm.Problem(coins, coins[:1], alpha=2),
        "continuous": ssm.Problem([normal(0, 1), peaked], [peaked], sigma=1),
        "pilot_symbols": ssm.Problem.from_pilot(["aab", "bbc", "cca"]),
        "pilot_measurements": ssm.Problem.from_pilot([[0.5, 1.0, 0.25], [3.5, 4.0, 5.0]]),
    }


def objects(folder):
    """Every kind of public object, by the name of its pickle."""
    model = ssm.fit(events(0), events(1))
    matches, problem, (linked, changes) = results(model), problems(), linker(model)
    easy = [distributions.Bernoulli(0.05), distributions.Bernoulli(0.95)]
    plan = ssm.plan(ssm.Problem(easy, easy[:1]), error=0.2, trials=200)
    simulation = ssm.simulate(problem["paper"], n=20, test="sequential", threshold=0.1, trials=50)
    audit = ssm.audit(symbols(0))
    (folder / "empty.csv").write_text("id,shop\n")
    groups = {
        "database": databases(folder),
        "matches": matches,
        "problem": problem,
        "score": {
            "gjs": ssm.GJS(7),
            "js": ssm.JS(),
            "mmd": ssm.MMD([1, 2]),
            "profile": ssm.Profile(1.5, hubs=False),
            "density": ssm.Density(0.5, drift=True),
            "model": model,
            "symbols": matches["auto_symbols"].score,
            "measurements": matches["auto_measurements"].score,
        },
        "linking": {
            "linker": linked,
            "empty_linker": ssm.Linker(model),
            "changes": changes,
            "links": linked.links,
            "entities": ssm.resolve({"may": events(0), "june": events(1)}, fdr=0.2, score=model),
        },
        "explanation": {
            "symbols": matches["auto_symbols"].explain("l0", "r0"),
            "measurements": matches["drift"].explain(0, 11),
            "events": matches["known"].explain(0, 100),
        },
        "evaluation": {"half": matches["fixed"].evaluate([("l0", "r0"), ("l1", "r2")])},
        "test": {
            "symbols": half_run(symbols, "discrete", k=8, threshold=0.3),
            "measurements": half_run(measurements, "continuous", threshold=(0.2, 0.3)),
            "error_level": half_run_to_an_error_level(symbols, "discrete", k=8, adaptive=True),
            "separation": half_run_to_an_error_level(
                measurements, "continuous", separation=0.8, tolerance=0.2
            ),
        },
        "audit": {
            "symbols": audit,
            "measurements": ssm.audit(measurements(0), score="mmd"),
            "band": audit.by_length[0],
            "events": ssm.audit(ssm.Database.from_frame(events(0)), score=model),
        },
        "distribution": {
            "categorical": distributions.Categorical([0.2, 0.3, 0.5]),
            "bernoulli": easy[0],
            "normal": distributions.Normal(1, 2),
            "exponential": distributions.Exponential(2),
            "uniform": distributions.Uniform(0, 3),
        },
        "planning": {
            "simulation": simulation,
            "error_level": ssm.simulate(problem["paper"], error=0.1, adaptive=True, trials=20),
            "estimate": simulation.stopping_time,
            "plan": plan,
            "advice": plan.fixed,
            "exponents": theory.fixed_exponents(problem["paper"], threshold=0.01),
        },
        "error": {
            "input": raised(lambda: ssm.GJS(-1)),
            "no_rows": raised(lambda: ssm.read(folder / "empty.csv")),
            "warning": ssm.MatchWarning("take care"),
        },
        # A job that is queued or cached, such as `partial(ssm.match, k=3)`, names its function.
        "function": {
            "all": [item for item in public_names().values() if inspect.isfunction(item)],
        },
    }
    return {f"{group}-{name}": item for group in groups for name, item in groups[group].items()}


def observe(item):
    """What a user can read from an object, as JSON: its public members, and what they lead to."""
    if item is None or isinstance(item, bool | int | float | str):
        return item
    if isinstance(item, np.ndarray | np.generic):
        return observe(item.tolist())
    if isinstance(item, list | tuple | range):
        return [observe(each) for each in item]
    if isinstance(item, dict):
        return {str(key): observe(value) for key, value in item.items()}
    if inspect.isfunction(item):
        return item.__name__
    if isinstance(item, BaseException):
        return {"args": observe(item.args), "is_input_error": isinstance(item, ssm.InputError)}
    if not type(item).__module__.startswith("ssm_rs"):
        return type(item).__name__
    if isinstance(item, ssm.Linker):
        return observe(_linker(item))
    if isinstance(item, ssm.SequentialTest) and "error=" in repr(item):
        return observe(_test_to_an_error_level(item))
    members = {name: getattr(item, name) for name in dir(item) if not name.startswith("_")}
    seen = {name: value for name, value in members.items() if not callable(value)}
    if "to_arrow" in members:
        seen["to_arrow()"] = item.to_arrow().to_pydict()
    return observe(seen | _uses(item))


def _uses(item):
    """The results of calls that need an object's private state."""
    if isinstance(item, ssm.Database) and item.kind != "mixed":
        return {"scores()": ssm.scores(item, item)}
    if isinstance(item, ssm.Problem):
        return {"population_scores()": theory.population_scores(item)}
    if isinstance(item, ssm.Matches) and len(item):
        try:
            why = item.explain(*item.pairs[-1], top=2)
        except ssm.InputError:  # The result of a stream has no observations.
            return {}
        if isinstance(item.score, ssm.Model):  # The model does not fix which values are shown.
            return {"explain()": {"score": why.score, "columns": why.columns, "rivals": why.rivals}}
        return {"explain()": why}
    if isinstance(item, ssm.SequentialTest):
        return {"update()": _resumed(item, 20, 40)}
    return {}


def _resumed(test, start, stop):
    data = symbols if "discrete" in repr(test) else measurements
    more = (part(data(side, stop), start, stop) for side in (0, 1))
    return pickle.loads(pickle.dumps(test)).update(*more)


def _test_to_an_error_level(test):
    """How far it has read, and its decision on ample data."""
    read = {name: getattr(test.status, name) for name in ("step", "observations", "score")}
    return read | {"decision": sorted(_resumed(test, 10, 2000).pairs)}


def _linker(item):
    """Its settings, the links that it last reported, and its clearest links after more events."""
    emptied, fed = (pickle.loads(pickle.dumps(item)) for _ in range(2))
    reported = emptied.forget(left=range(15)).withdrawn
    fed.update(events(0, 12, 24), events(1, 12, 24))
    clearest = {"pairs": fed.links.pairs[:3], "scores": fed.links.scores[:3]}
    settings = {"score": item.score, "fdr": item.fdr, "exact": item.exact}
    return settings | {"reported": reported, "clearest": clearest}


def model_scores(opened):
    """Scores under each stored model. `opened` gives a stored object by its name."""
    model = opened("score-model")
    stored = opened("database-events"), opened("database-events_with_options")
    return observe(
        {
            "new_events": ssm.scores(events(0, 6, 30), events(1, 6, 30), score=model),
            "stored_events": ssm.scores(*stored, score=model),
            "symbols": ssm.scores(symbols(0), symbols(1), score=opened("score-symbols")),
            "measurements": ssm.scores(
                measurements(0), measurements(1), score=opened("score-measurements")
            ),
        }
    )


def record_keys(folder):
    """The keys in the record of each command that writes one."""

    def keys(item):
        return {key: keys(each) for key, each in item.items()} if isinstance(item, dict) else {}

    left, right, record = (str(folder / name) for name in ("left", "right", "record.json"))
    for side, path in enumerate((left, right)):
        ssm.Database.from_sequences(symbols(side)).save(path)
    commands = {
        "match": [left, right],
        "nearest": [left, right],
        "test": [left, right, "--k", "8"],
        "sequential": [left, right, "--k", "8"],
        "audit": [left],
        "fit": [left, right, "-o", str(folder / "model")],
    }
    found = {}
    for name, arguments in commands.items():
        done = CliRunner().invoke(main, [name, *arguments, "--record", record])
        assert done.exit_code == 0, done.output
        found[name] = keys(json.loads(Path(record).read_text()))
    return found


def public_names():
    return {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in MODULES
        for name in module.__all__
    }


def interface():
    """The arguments of each public name and member, and the parameters of each command."""
    calls = {}
    for name, item in public_names().items():
        calls[name] = _arguments(item)
        if inspect.isclass(item) and not issubclass(item, BaseException):
            for member in dir(item):
                if not member.startswith("_") or member in SPECIAL_METHODS:
                    calls[f"{name}.{member}"] = _arguments(getattr(item, member))
    commands = {name: main.get_command(None, name) for name in main.list_commands(None)}
    for name, command in {"": main, **commands}.items():
        calls[f"ssm-rs {name}".strip()] = _parameters(command)
    return calls


def _arguments(item):
    without_signature = ssm.InputError, ssm.MatchWarning
    not_to_be_called = ssm.Database, ssm.Matches, ssm.SequentialMatches
    if not callable(item) or item in (*without_signature, *not_to_be_called):
        return {}
    found = {}
    for position, each in enumerate(inspect.signature(item).parameters.values()):
        if not each.name.startswith("_"):
            found[each.name] = {} if each.default is each.empty else {"default": repr(each.default)}
            if each.kind is each.POSITIONAL_OR_KEYWORD:
                found[each.name]["position"] = position
    return found


def _parameters(command):
    found = {}
    for position, each in enumerate(p for p in command.params if p.param_type_name == "argument"):
        found[f"argument {position}"] = {} if each.required else {"optional": True}
    for each in (p for p in command.params if p.param_type_name == "option"):
        facts = {"is_flag": each.is_flag}
        facts |= {"repeats": True} if each.multiple else {}
        facts |= {} if each.required else {"optional": True}
        if isinstance(each.type, click.Choice):
            facts["choices"] = dict.fromkeys(each.type.choices, True)
        if isinstance(each.default, str | int | float) and not each.is_flag:
            facts["default"] = repr(each.default)
        found |= dict.fromkeys([*each.opts, *each.secondary_opts], facts)
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", ssm.MatchWarning)
    (commit,) = sys.argv[1:]
    target = FIXTURES / f"{ssm.__version__}-{commit}.zip"
    with (
        tempfile.TemporaryDirectory() as scratch,
        zipfile.ZipFile(target, "x", zipfile.ZIP_DEFLATED) as archive,
    ):
        archive.writestr("interface.json", json.dumps(interface(), indent=1))
        folder = Path(scratch)
        archive.writestr("records.json", json.dumps(record_keys(folder)))
        items = objects(folder)
        archive.writestr("model_scores.json", json.dumps(model_scores(items.get)))
        for name, item in items.items():
            content = pickle.dumps(item)
            archive.writestr(f"{name}.pickle", content)
            archive.writestr(f"{name}.json", json.dumps(observe(pickle.loads(content))))
            if type(item) in OPENERS:
                item.save(folder / name)
                archive.write(folder / name, f"{name}.saved")
        items["linking-entities"].write(folder / "entities.csv")
        archive.write(folder / "entities.csv", "entities.csv")
