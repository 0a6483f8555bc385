"""One text file with all that a bug report needs."""

import io
import logging
import platform
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path

from ledloom_gateware import protocol
from ledloom_gateware.spec import REVISION, Spec

from ...base.errors import InputError
from ...base.outputs import keep_users_file
from ...base.table import LARGEST_FILE_BYTES
from ...base.text import read_text
from ...base.verbosity import DETAILED_FORMAT
from ...board.tools import version_of
from ...rigfile import RigConfig

_TITLE = "ledloom doctor report"


class Report:
    def __init__(self) -> None:
        self.findings: list[str] = []
        self.identities: list[Spec] = []


@contextmanager
def reporting(config: RigConfig, path: Path) -> Iterator[Report]:
    """Collects the log, and writes the report however the checks end."""
    keep_users_file(path, "a report", f"^{_TITLE}")
    try:
        file = path.open("w", encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write the report {path}: {error.strerror}") from None
    report, steps = Report(), io.StringIO()
    logger, handler = logging.getLogger("ledloom"), logging.StreamHandler(steps)
    handler.setFormatter(logging.Formatter(DETAILED_FORMAT))
    level = logger.level
    logger.setLevel(min(logger.getEffectiveLevel(), logging.DEBUG))
    logger.addHandler(handler)
    try:
        yield report
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        sections = {
            "Versions": "\n".join(_versions()),
            **{
                f"Rig file {each}": read_text(each, what="rig file", limit_bytes=LARGEST_FILE_BYTES)
                for each in config.files
            },
            "Identity that the rig needs": "\n".join(
                config.label(each) + each.gateware.to_json()
                for each in config.boards
                if each.gateware
            ),
            "Identity read from the board": "\n".join(map(Spec.to_json, report.identities)),
            "Findings": "\n".join(report.findings),
            "Log": steps.getvalue(),
        }
        with file:
            print(_TITLE, file=file)
            for heading, text in sections.items():
                print(f"\n== {heading}\n{(text or 'None.').rstrip()}", file=file)


def _versions() -> Iterator[str]:
    yield f"ledloom {version_of('ledloom')}"
    yield f"link protocol {protocol.VERSION}, gateware revision {REVISION}"
    yield f"Python {platform.python_version()} on {platform.platform()}"
    for requirement in metadata.requires("ledloom") or ():
        if "extra ==" not in requirement:
            package = re.split(r"[^\w-]", requirement)[0]
            yield f"{package} {version_of(package)}"
