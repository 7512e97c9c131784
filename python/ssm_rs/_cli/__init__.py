"""The `ssm-rs` command."""

import contextlib
import importlib
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import click

from ssm_rs._base.errors import InputError, MatchWarning, OutOfMemoryError
from ssm_rs._cli.terminal import escape_unencodable, say, show_warning
from ssm_rs._core import __version__

# Each module has a `command`, and is imported only when that is wanted. Help keeps this order.
_COMMANDS = {
    "demo": "ssm_rs._cli.demo",
    "match": "ssm_rs._cli.match",
    "explain": "ssm_rs._cli.explain",
    "nearest": "ssm_rs._cli.nearest",
    "fit": "ssm_rs._cli.fit",
    "update": "ssm_rs._cli.update",
    "resolve": "ssm_rs._cli.resolve",
    "audit": "ssm_rs._cli.audit",
    "test": "ssm_rs._cli.fixed_test",
    "sequential": "ssm_rs._cli.sequential",
    "plan": "ssm_rs._cli.plan",
    "simulate": "ssm_rs._cli.simulate",
    "figures": "ssm_rs._cli.figures",
}


class _Commands(click.Group):
    """Loads commands on demand, and turns their failures into a line and an exit status."""

    def main(self, *args: Any, **extra: Any) -> Any:
        escape_unencodable()
        # On Windows click would turn a pattern of parts into many arguments, and take the %d% of a
        # time format for a variable.
        return super().main(*args, **{"windows_expand_args": False, **extra})

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = importlib.import_module(_COMMANDS[cmd_name]).command
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if command is not None and not ctx.resilient_parsing:
            _refuse_repeats(click.Context(command, ctx, name), rest)
        return name, command, rest

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings(), _unwinding_on_sigterm():
            warnings.simplefilter("default", MatchWarning)
            warnings.showwarning = show_warning
            try:
                return super().invoke(ctx)
            except InputError as error:
                say(f"Error: {error}")
                ctx.exit(1 if isinstance(error, OutOfMemoryError) else 2)
            except MemoryError:
                say("Error: out of memory. Ask for fewer pairs, or split the work with --block.")
                ctx.exit(1)
            except KeyboardInterrupt:
                say("Interrupted.")
                ctx.exit(130)


def _refuse_repeats(ctx: click.Context, words: list[str]) -> None:
    """Refuse an option that takes one value and is given twice, where click would take the last."""
    try:
        given = ctx.command.make_parser(ctx).parse_args(list(words))[2]
    except click.UsageError:
        return  # The command's own parsing reports it.
    for option in given:
        is_single = isinstance(option, click.Option) and not (option.multiple or option.is_flag)
        if is_single and given.count(option) > 1:
            raise click.BadParameter("it is given twice.", ctx, option)


@contextlib.contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    """Let a job that its scheduler stops remove its temporary files, as after Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Start with 'ssm-rs demo'. Every command has its own --help.",
)
@click.version_option(__version__, "--version", message="ssm-rs %(version)s")
def main() -> None:
    """Find which ids in two files come from the same source, with no shared key.

    A file is a table with one row for each event: an id, perhaps a time, and any symbols
    (a shop, a word) and measurements. Results go to standard output as CSV, and summaries to
    standard error. The exit status is 0 for a result, even an empty one, and 2 for bad input.
    """
