"""The `distwri` command: its list of commands, and how errors end it.

Each command imports what is heavy inside its own body, so that `--help` answers at once.
"""

import atexit
import gc
import signal
import sys
from typing import Annotated

import typer

import distwri
from distwri.cli import (
    example_commands,
    file_commands,
    job_commands,
    migrate_command,
    service_commands,
)
from distwri.cli.terminal import accept_any_encoding, say, show_messages
from distwri.errors import DistwriError, InputError

app = typer.Typer(
    help="Recover a medium from recorded waves, by the penalty method on Dask workers.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

# In the order in which `--help` lists them.
app.command()(example_commands.demo)
app.command()(job_commands.invert)
app.command()(job_commands.simulate)
app.command()(job_commands.check)
app.command()(migrate_command.migrate)
app.command()(file_commands.convert)
app.command()(file_commands.export)
app.command()(file_commands.report)
app.command()(job_commands.predict)
app.command()(job_commands.uncertainty)
app.command()(job_commands.scaling)
app.command()(example_commands.reproduce)
app.command()(file_commands.picks)
app.add_typer(service_commands.app)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(distwri.__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    show_messages()


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a batch system's stop is a Ctrl-C
    accept_any_encoding()
    atexit.register(gc.freeze)  # a last search for garbage would take half a second
    try:
        app(prog_name="distwri")
    except (DistwriError, OSError, MemoryError) as error:
        say(f"error: {str(error) or 'out of memory'}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except SystemExit as stop:
        if stop.code == 128 + signal.SIGINT:  # how Typer passes on a Ctrl-C
            say("interrupted; the same command resumes a run")
            sys.exit(1)
        raise
