"""The `drgym` command. Each command imports what it needs when it runs, so that `--help` is quick."""

import sys
import warnings
from typing import Annotated

import typer

import drgym
from drgym.cli import compare, days, markets, runs, series, sweep
from drgym.errors import DrgymError, SolverError

BAD_INPUT, FAILED = 2, 1

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
app.command("list")(markets.list_markets)
for command in (
    markets.solve,
    markets.regret,
    runs.train,
    runs.evaluate,
    runs.exploitability,
    runs.deviate,
    compare.compare,
    markets.reproduce,
):
    app.command()(command)
app.command(cls=sweep.SweepCommand)(sweep.sweep)
app.command(cls=sweep.SweepCommand)(sweep.suite)
app.command()(series.series)
app.command()(days.days)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"drgym {drgym.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Demand-response markets in which the right answer is known.

    Start with: drgym train supply_function
    """
    from drgym.envs.plugins import import_installed_markets

    for problem in import_installed_markets():
        print(f"drgym: {problem}", file=sys.stderr)


def main() -> None:
    warnings.formatwarning = lambda message, *place, **line: f"drgym: warning: {message}\n"
    try:
        app(prog_name="drgym")
    except SolverError as error:
        _fail(f"a solver failed, so there is no result: {error}", FAILED)
    except DrgymError as error:
        _fail(str(error), BAD_INPUT)
    except OSError as error:
        _fail(f"{error.filename or 'system'}: {error.strerror or error}", BAD_INPUT)
    except MemoryError:
        _fail("out of memory; use fewer agents or slots", BAD_INPUT)


def _fail(message: str, status: int) -> None:
    print(f"drgym: {message}", file=sys.stderr)
    sys.exit(status)
