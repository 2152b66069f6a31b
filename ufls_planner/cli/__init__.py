"""The `ufls` command.

A command is a module with `configure(parser)` and `run(options, notes) -> Outcome`; its docstring is its help.
It imports numerical code only inside `run`, so that `--help` is instant.
"""

import argparse
import sys
import traceback
from collections.abc import Sequence
from typing import Any, NoReturn

from ufls_core.errors import SolveError, UflsError
from ufls_planner.cli import check_command as check
from ufls_planner.cli import day_ahead_command as day_ahead
from ufls_planner.cli import design_command as design
from ufls_planner.cli import info_command as info
from ufls_planner.cli import presets_command as presets
from ufls_planner.cli import simulate_command as simulate
from ufls_planner.cli.destination import require_writable, write_files
from ufls_planner.cli.terminal import Notes, json_text, say

COMMANDS = {
    "info": info,
    "simulate": simulate,
    "check": check,
    "design": design,
    "day-ahead": day_ahead,
    "presets": presets,
}
PASSED, NOT_MET, BAD_INPUT, FAULT, INTERRUPTED = 0, 1, 2, 3, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    try:
        return _run(build_parser().parse_args(arguments))
    except SystemExit as stop:  # from argparse: help, version or a usage error
        return int(stop.code or 0)
    except KeyboardInterrupt:
        return _fail("interrupted", INTERRUPTED)
    except UflsError as error:
        return _fail(str(error), BAD_INPUT)
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), BAD_INPUT)
    except MemoryError:
        return _fail("out of memory; shorten the horizon, or use fewer --jobs", BAD_INPUT)
    except Exception:
        # Python's own status would be 1, which a script would take for a verdict.
        return _fail(f"this is a fault in ufls, please report it:\n{traceback.format_exc()}", FAULT)


def _run(options: argparse.Namespace) -> int:
    require_writable(options)
    with Notes() as notes:
        try:
            outcome = COMMANDS[options.command].run(options, notes)
        except SolveError as error:
            if options.json:
                say(json_text({"passed": False, "error": str(error), "warnings": notes.messages}), sys.stdout)
            return _fail(str(error), NOT_MET)
    written = write_files(options, outcome.files)
    notes.show()
    if options.json:
        say(json_text({**outcome.summary, "warnings": notes.messages}), sys.stdout)
    else:
        say("\n".join([*outcome.lines, *written]), sys.stdout)
    return PASSED if outcome.passed else NOT_MET


def _fail(message: str, status: int) -> int:
    say(f"ufls: error: {message}", sys.stderr)
    return status


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="ufls",
        description="Simulate, check and design under-frequency load shedding schemes.",
        epilog="Exit status: 0 done or passed, 1 the criteria are not met, 2 bad input. "
        "Try: ufls check ieee39 --settings conventional --out report",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, module in COMMANDS.items():
        about = (module.__doc__ or "").partition("\n")[0]
        # No abbreviations: a new option would break the scripts that used one.
        command = commands.add_parser(name, help=about, description=about, allow_abbrev=False)
        module.configure(command)
        command.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
    return parser


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        mend = f"choose from {', '.join(COMMANDS)}, or see" if message.endswith("required: COMMAND") else "see"
        self.exit(_fail(f"{message}; {mend} {self.prog} --help", BAD_INPUT))

    def print_help(self, file: Any = None) -> None:
        say(self.format_help().rstrip(), file or sys.stdout)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        say(f"ufls {version('ufls-core')}", sys.stdout)
        parser.exit()
