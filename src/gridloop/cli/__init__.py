"""The `gridloop` command. Each command imports what it needs when it runs, to start quickly."""

import os
import sys

import typer

from gridloop.cli import check, federation, init, place, run
from gridloop.errors import InputError, RunFailed

app = typer.Typer(
    help="Closed-loop state estimation and control of OpenDSS feeders.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(init.init)
app.command()(check.check)
app.command()(run.run)
app.command()(place.place)
app.command()(federation.broker)
app.command()(federation.federate)


def main() -> None:
    # Before numpy loads: idle BLAS threads spin, and five processes share the machine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="gridloop")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except RunFailed as error:
        print(f"The run failed: {error}", file=sys.stderr)
        sys.exit(1)
