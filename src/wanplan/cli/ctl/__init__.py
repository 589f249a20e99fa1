"""`wanplan ctl`."""

from typer import Typer

from wanplan.cli.ctl import inputs, operation, plans, requests

app = Typer(no_args_is_help=True, rich_markup_mode=None, help="Talk to a running controller.")
for _each in (operation, inputs, requests, plans):
    app.add_typer(_each.app)
