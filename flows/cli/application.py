"""The commands, assembled into one program."""

import atexit
import gc
import os
from collections.abc import Callable
from functools import wraps
from importlib import import_module, metadata
from typing import Annotated, Any

import typer

from domain.errors import FleetbidError
from flows import OBJECTS_PER_COLLECTION
from flows.report.terminal import progress, results

# In the order of the help page. Each is the function of that name in the module of that name in `flows.cli.commands`.
COMMANDS = (
    "demo",
    "init",
    "ingest",
    "fetch",
    "status",
    "forecast",
    "bid",
    "withdraw",
    "dispatch",
    "settle",
    "backfill",
    "serve",
    "report",
    "solve",
    "sql",
    "export",
    "backup",
)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


def _print_version(asked: bool) -> None:
    if asked:
        results.print(f"fleetbid {metadata.version('fleetbid')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Day-ahead energy and reserve bids for electric-vehicle aggregators."""


def _without_traceback(command: Callable[..., None]) -> Callable[..., None]:
    """A failure that is the user's to fix becomes one message and exit code 1."""

    @wraps(command)
    def run(**arguments: Any) -> None:
        try:
            command(**arguments)
        except BrokenPipeError:
            raise  # Typer ends quietly when a reader such as `head` has had enough.
        except (FleetbidError, OSError) as error:
            on_file = isinstance(error, OSError) and error.filename and f"{error.filename}: {error.strerror}."
            progress.print(f"Error: {on_file or error}", style="red")
            raise typer.Exit(1) from None
        except MemoryError:
            progress.print("Error: there is not enough memory. Free some, or give less input at once.", style="red")
            raise typer.Exit(1) from None

    return run


for _name in COMMANDS:
    app.command(_name)(_without_traceback(getattr(import_module(f"flows.cli.commands.{_name}"), _name)))


def main() -> None:
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # The search for them reads every installed package.
    # Every result is computed on one thread anyway, and OpenBLAS's others would spin while NumPy and SciPy load.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)  # Otherwise the exit walks through every object of every module.
    app(prog_name="fleetbid")
