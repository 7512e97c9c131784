"""The documentation's examples run, its links lead somewhere, and its reference is complete."""

import inspect
import re
import shlex
import subprocess
import sys
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

import ssm_rs
from ssm_rs._cli import main
from ssm_rs._cli.shoppers import demo_files

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
RUNNABLE = [
    page
    for page in PAGES
    if re.search(rb"(?m)^```(python|console)", page.read_bytes())
    and page.name not in ("spark.md", "splink.md")  # Each has a script of its own in scripts/.
]


def run_command(line):
    """In this process, which is far quicker, unless the line needs a shell."""
    arguments = line.removeprefix("ssm-rs")
    if re.search(r"[|<>*$;&]", arguments):
        command = f"{shlex.quote(sys.executable)} -m ssm_rs{arguments}"
        done = subprocess.run(command, shell=True, capture_output=True, text=True)
        assert done.returncode == 0, f"{line}\n{done.stderr}"
    else:
        words = shlex.split(arguments, comments=True)
        result = CliRunner().invoke(main, words, catch_exceptions=False)
        assert result.exit_code == 0, f"{line}\n{result.stderr}"


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    """A page's blocks run in order and share their names and files, starting with the demo's."""
    for folder in (tmp_path, tmp_path / "ssm-rs-demo"):
        folder.mkdir(exist_ok=True)
        for name, content in demo_files().items():
            (folder / name).write_bytes(content)
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        language, code = block.groups()
        if language == "python":
            padding = "\n" * text.count("\n", 0, block.start(2))  # tracebacks name the page's line
            exec(compile(padding + code, page, "exec"), names)
        elif language == "console":
            for line in re.findall(r"^\$ (ssm-rs\b.*)", code.replace("\\\n", " "), re.MULTILINE):
                run_command(line)


def test_links_lead_to_files_and_headings():
    broken = []
    for page in PAGES:
        prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
        for target in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose)):
            name, _, anchor = target.partition("#")
            path = page.parent / name if name else page
            if not path.exists() or (anchor and anchor not in anchors(path)):
                broken.append(f"{page.name}: {target}")
    assert not broken


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def public_words(owner, names):
    """Each of `names`, with the parameters, members and fields that come with it."""
    for name in names:
        yield name
        thing = inspect.getattr_static(owner, name, None) or getattr(owner, name, None)
        thing = getattr(thing, "__func__", thing)
        if inspect.ismodule(thing):
            yield from public_words(thing, thing.__all__)
        elif inspect.isclass(thing):
            ours = [base for base in thing.__mro__ if base.__module__.startswith("ssm_rs")]
            members = {m for base in ours for m in [*vars(base), *inspect.get_annotations(base)]}
            yield from public_words(thing, [m for m in members if not m.startswith("_")])
            yield from parameters(thing.__init__)
        else:
            yield from parameters(thing)


def parameters(function):
    if not inspect.isfunction(function):
        return []
    return [p for p in inspect.signature(function).parameters if not re.match("self$|cls$|_", p)]


def test_the_reference_names_the_whole_api():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    code = " ".join(re.findall(r"`+([^`]+)`+", reference))
    public = set(public_words(ssm_rs, ssm_rs.__all__))
    assert public - set(re.findall(r"\w+", code)) == set()
    assert set(re.findall(r"(\w+)=", code) + re.findall(r"ssm\.(\w+)", code)) - public == set()


def test_the_reference_names_every_command_and_option():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    context = click.Context(main)
    commands = {name: main.get_command(context, name) for name in main.list_commands(context)}
    assert [name for name in commands if f"ssm-rs {name}" not in reference] == []
    flags = {flag for c in commands.values() for p in c.params for flag in p.opts if "--" in flag}
    named = set(re.findall(r"--[a-z][\w-]*", reference)) - {"--help", "--version"}
    assert named - flags == set()
    assert {re.sub("^--(left|right)-", "--", flag) for flag in flags} - named == set()
