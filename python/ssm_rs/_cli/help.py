"""Help in sections, since the few options that matter most would be lost in one long list."""

import click

from ssm_rs._cli.inputs import pair_options

READING = [option.name or "" for option in click.command()(pair_options(lambda: None)).params]

_SHARED = {
    "Output": ["output", "truth", "report", "record"],
    "Reading the input": READING,
    "Running": ["threads", "scheduler"],
}


class SectionedCommand(click.Command):
    """Lists the command's own options, then those that several commands share."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {title: [] for title in ("Options", *_SHARED)}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx)):
                titles = (title for title, names in _SHARED.items() if parameter.name in names)
                sections[next(titles, "Options")].append(row)
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows, col_max=24)
