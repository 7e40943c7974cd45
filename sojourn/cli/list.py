"""sojourn list"""

from sojourn.cli.options import Format, FormatOption


def command(form: FormatOption = Format.text) -> None:
    """List the ready scenarios."""
    from sojourn.cli.output import write_table
    from sojourn.commands import library
    from sojourn.results.summaries.layout import columns

    table = library.list()
    if form is Format.text:
        print(columns([table.columns, *table.to_numpy()], left=3))
    else:
        write_table(table, form)
