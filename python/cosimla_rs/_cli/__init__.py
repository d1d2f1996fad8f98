"""The command `cosimla`.

Each subcommand is a module with `add_arguments(parser)` and `run(args)`. They import NumPy and
SciPy only inside functions, so that `--help` answers at once.
"""

from __future__ import annotations

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .._errors import ConvergenceError, CosimlaError
from . import info, solve, sweep
from .options import BAD_INPUT, NOT_CONVERGED, say, worded

_COMMANDS = {
    "solve": (solve, "estimate steady-state expectations, with confidence intervals"),
    "sweep": (sweep, "solve a model at many values of its constants"),
    "info": (info, "list a model's variables, constants, events and rewards"),
}


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from .._native import __version__

        print(f"cosimla {__version__}")
        parser.exit()


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    args = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A state's name may hold letters that the console's code page lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(
                f"warning: {worded(message, args)}"
            )
            status: int = args.run(args)
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        # The reader has gone, as `head` does; Python would complain again when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (CosimlaError, OSError) as error:
        named = args.file in str(error) or isinstance(error, OSError)
        cause = worded(error, args)
        say(f"error: {cause}" if named else f"error: {args.file}: {cause}")
        return NOT_CONVERGED if isinstance(error, ConvergenceError) else BAD_INPUT
    except MemoryError:
        say(f"error: {args.file}: out of memory: lower --max-states")
        return NOT_CONVERGED
    except KeyboardInterrupt:
        say("interrupted")
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cosimla",
        description="Steady-state expectations of huge or infinite Markov chains.",
        epilog="Exit status: 0 when converged, 1 when not, 2 for bad input.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (module, summary) in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.")
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser
