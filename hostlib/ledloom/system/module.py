"""Build the kernel's uleds module out of tree, from the distribution's own source."""

import logging
import re
import shutil
import tempfile
from pathlib import Path

from ..errors import InputError, ToolError
from .programs import run_program

log = logging.getLogger(__name__)

_IN_TREE = "drivers/leds/uleds.c"


def build_module(release: str, folder: Path, *, headers: Path | None, source: Path | None) -> Path:
    """Leave `uleds.ko` for the kernel `release` in `folder`."""
    if not (series := re.fullmatch(r"(\d+\.\d+)[\w.+~-]*", release)):
        raise InputError(f"{release!r} is not a kernel release as `uname -r` prints it")
    headers = headers or Path("/lib/modules", release, "build")
    if not (headers / "Makefile").is_file():
        raise ToolError(
            f"{headers} holds no kernel headers; run `sudo apt install linux-headers-{release}`"
        )
    with tempfile.TemporaryDirectory(prefix="ledloom-uleds-") as scratch_name:
        scratch = Path(scratch_name)
        source = source or _distribution_source(f"linux-source-{series[1]}", scratch)
        work = scratch / "module"
        work.mkdir()
        (work / "uleds.c").write_bytes(_driver_text(source))
        (work / "Kbuild").write_text("obj-m := uleds.o\n")
        log.info("Compiling uleds for %s.", release)
        run_program("make", "-C", headers.absolute(), f"M={work}", "modules")
        folder.mkdir(parents=True, exist_ok=True)
        return Path(shutil.copy(work / "uleds.ko", folder))


def module_folder(release: str) -> Path:
    """Where modprobe finds modules that the kernel's package does not own."""
    return Path("/lib/modules", release, "updates")


def _distribution_source(package: str, scratch: Path) -> Path:
    archive = Path("usr/src", f"{package}.tar.xz")
    if (installed := "/" / archive).is_file():
        return installed
    log.info("Downloading %s, about 150 MB.", package)
    try:
        run_program("apt-get", "download", package, cwd=scratch)
    except ToolError as error:
        raise ToolError(
            f"{error}\nRun `sudo apt update` and try again, or name this kernel's source with "
            "--source: a tree, a tar archive, or uleds.c itself."
        ) from None
    run_program("dpkg-deb", "--extract", next(scratch.glob("*.deb")), scratch)
    return scratch / archive


def _driver_text(source: Path) -> bytes:
    path = source / _IN_TREE if source.is_dir() else source
    if not path.is_file():
        raise InputError(f"{path} does not exist; --source takes a tree, an archive or uleds.c")
    if path.suffix == ".c":
        return path.read_bytes()
    log.info("Unpacking %s from %s.", _IN_TREE, path.name)
    return run_program(
        "tar", "-xOf", path.absolute(), "--occurrence", "--wildcards", f"*/{_IN_TREE}"
    )
