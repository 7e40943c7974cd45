"""sojourn list"""

from sojourn.cli.options import Format, FormatOption


def command(form: FormatOption = Format.text) -> None:
    """List the ready scenarios."""
    from sojourn import catalogue
    from sojourn.cli.output import write_table
    from sojourn.layout import columns

    table = catalogue.list()
    if form is Format.text:
        print(columns([table.columns, *table.to_numpy()], left=3))
    else:
        write_table(table, form)
