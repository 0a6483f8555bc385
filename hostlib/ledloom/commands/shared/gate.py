"""What makes a command a gate for CI: `--strict` and `--json`."""

import argparse
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from ...errors import Error

_VERSION = 1


def add_gate_arguments(parser: argparse.ArgumentParser, gaps: str) -> None:
    parser.add_argument("--strict", action="store_true", help=f"also exit with 1 if {gaps}")
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of text")


def print_json(fields: Mapping[str, object]) -> None:
    print(json.dumps({"version": _VERSION, **fields}, indent=1))


@contextmanager
def reporting_errors(arguments: argparse.Namespace) -> Iterator[None]:
    """With `--json`, the output is JSON even if the command cannot do its work."""
    try:
        yield
    except (Error, OSError) as error:
        if arguments.json:
            print_json({"result": "error", "error": str(error)})
        raise
