"""One module for each command, named after it.

A module's docstring is its help, `PLACE` orders it in the list, `add_arguments` declares its
arguments and `execute` runs it. Heavy imports go inside `execute`, so that help comes at once.
"""

from __future__ import annotations

import pkgutil
from argparse import ArgumentParser
from importlib import import_module

from forebay import __version__, logs


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="forebay",
        description="Plan a hydrothermal power system under uncertain inflow.",
        epilog="Exit codes: 0 done, 2 bad input or usage, 3 infeasible or unsolvable, 1 anything else.",
    )
    parser.add_argument("--version", action="version", version=f"forebay {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    modules = {
        found.name: import_module(f"{__name__}.{found.name}")
        for found in pkgutil.iter_modules(__path__)
    }
    for name, module in sorted(modules.items(), key=lambda item: item[1].PLACE):
        about = module.__doc__
        command = commands.add_parser(
            name.replace("_", "-"), help=about, description=about, allow_abbrev=False
        )
        module.add_arguments(command)
        command.add_argument(
            "--log-format", choices=logs.FORMATS, help="of standard error (default: text)"
        )
        command.set_defaults(execute=module.execute)
    return parser
