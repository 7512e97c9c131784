"""Help in sections, since the few options that matter most would be lost in one long list."""

import click

from ssm_rs._cli.inputs import pair_options


class SectionedCommand(click.Command):
    """Lists the command's own options, then those that several commands share."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        shared = {
            "Output": {"output", "truth", "report", "record"},
            "Reading the input": {
                p.name for p in click.command()(pair_options(lambda: None)).params
            },
            "Running": {"threads", "scheduler", "help"},
        }
        sections: dict[str, list[tuple[str, str]]] = {title: [] for title in ("Options", *shared)}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx)):
                titles = (title for title, names in shared.items() if parameter.name in names)
                sections[next(titles, "Options")].append(row)
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows, col_max=24)
