"""The `stimix` command: its list of subcommands, and how it ends.

Each subcommand is the function ``command`` of a module here. Those modules import the simulator
inside the function, so that ``--help`` answers at once.
"""

import functools
import importlib
import importlib.util
import logging
import os
import traceback
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

from stimix_cli import heartbeat, interrupts, output, streams

COMMANDS = {
    "compare": "comparing",
    "run": "running",
    "ode": "solving",
    "mixing": "mixing",
    "turnover": "turnover",
    "network": "network",
    "live": "live",
    "sweep": "sweep",
    "averted": "averted",
    "strategies": "strategies",
    "threshold": "threshold",
    "risk": "risk",
    "tpaf": "tpaf",
    "fit": "fit",
    "calibrate": "calibrate",
    "sensitivity": "sensitivity",
    "reproduce": "reproduce",
    "check": "check",
    "init": "init",
    "list": "listing",
}
BAD_INPUT, FAILED = 2, 3
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_WRONG_PATH = (FileNotFoundError, FileExistsError, NotADirectoryError, IsADirectoryError, PermissionError)
_NO_MEMORY = "not enough memory; try fewer people, groups, replicates or workers, or report less often"
_OUR_FAULT = "stimix failed unexpectedly. Please report this, with the lines above and your scenario"

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"stimix {version('stimix')}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    """Simulate sexually transmitted infections in risk groups, as agents and as an ODE.

    Start with: stimix compare turnover
    """


def _run(command: Callable[..., None], options: dict[str, Any]) -> int:
    """Run a command with its folder checked, its inputs protected, and notices sent to stderr."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a user's own ode.py is no trouble here, so needs no warning
        from stimix.plumbing import shadowing
    shadowing.unhide()

    log, handler = logging.getLogger("stimix"), logging.StreamHandler()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    status = 0
    with output.saving() as saving, warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: output.note(f"Warning: {message}")
        try:
            if options.get("out") is not None:
                output.check_folder(options["out"])
            with streams.held_stdout():
                command(**options)
        except typer.Exit as ending:
            status = ending.exit_code
        except Exception as error:
            saving.failures.append(error)
        finally:
            log.removeHandler(handler)
    return max([status, *(_report(error, options.get("scenario")) for error in saving.failures)])


def _report(error: Exception, scenario: object) -> int:
    """Say what went wrong, and give the exit status."""
    from stimix import ScenarioError

    if isinstance(error, ScenarioError) and error.source is None and scenario:
        error.source = str(scenario)
    if isinstance(error, ScenarioError | OSError):
        output.note(f"Error: {error}")
    elif isinstance(error, MemoryError):
        output.note(f"Error: {_NO_MEMORY}")
    else:
        output.note(f"{''.join(traceback.format_exception(error))}Error: {_OUR_FAULT}")
    return BAD_INPUT if isinstance(error, (ScenarioError, *_WRONG_PATH)) else FAILED


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
    """End every command with a status of ours. Python's own for a crash, 1, would read as a verdict."""

    @functools.wraps(command)
    def guarded(**options: Any) -> None:
        try:
            status = _run(command, options)
        except KeyboardInterrupt:
            output.note("Interrupted.")
            status = interrupts.INTERRUPTED
        except Exception:  # stimix itself could not be imported
            output.note(traceback.format_exc())
            status = FAILED
        raise typer.Exit(status)

    return guarded


for _name, _module in COMMANDS.items():
    if importlib.util.find_spec(f"stimix_cli.{_module}"):
        app.command(_name)(_guarded(importlib.import_module(f"stimix_cli.{_module}").command))


def main() -> None:
    """Run the command line."""
    # Replicates and chains share out the cores. Linear algebra would take them all, whatever --workers says.
    for name in _THREAD_COUNTS:
        os.environ.setdefault(name, "1")
    with interrupts.prompt_exit(), heartbeat.beating(), streams.held_stdout():  # held for --help's sake
        app(prog_name="stimix")
