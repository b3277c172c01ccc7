"""The `pinch` command."""

import io
import sys
import warnings
from typing import Annotated, Any

import typer

import pinch_env
from pinch_bench.cli import benchmark, solve, train
from pinch_bench.cli.flags import with_scenario_flags

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (train.train, benchmark.compare, solve.solve, benchmark.sweep, benchmark.paper):
    app.command()(with_scenario_flags(_command))
app.command()(benchmark.leaderboard)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"pinch-env {pinch_env.__version__}")
        raise typer.Exit


@app.callback()
def _pinch(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Train and compare policies that place pinching antennas."""


def _show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Exits with 0, with 2 for bad input, or with 130 after Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # for terminals that are not UTF-8
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="pinch")
        except (ValueError, OSError, MemoryError) as error:
            print(f"error: {error or type(error).__name__}", file=sys.stderr)
            sys.exit(2)
