"""Build the kernel's uleds module out of tree, from the distribution's own source."""

import logging
import re
import shutil
import tempfile
from pathlib import Path

from ...base.errors import InputError, ToolError
from . import run_program

_log = logging.getLogger(__name__)

_IN_TREE = "drivers/leds/uleds.c"
_PACKAGE = "ledloom-uleds"
_SOURCES = Path("/usr/src")
_DKMS_CONF = """\
PACKAGE_NAME={package}
PACKAGE_VERSION={version}
BUILT_MODULE_NAME[0]=uleds
DEST_MODULE_LOCATION[0]=/updates
AUTOINSTALL=yes
"""


def build_module(release: str, folder: Path, *, headers: Path | None, source: Path | None) -> Path:
    """Leave `uleds.ko` for the kernel `release` in `folder`."""
    headers, target = _find_headers(release, headers), folder / "uleds.ko"
    # The module holds the name of the folder that it was built in.
    if target.exists() and f"{_PACKAGE}-".encode() not in target.read_bytes():
        raise InputError(f"{target} was not built by ledloom, so it is kept; move it")
    with tempfile.TemporaryDirectory(prefix=f"{_PACKAGE}-") as work:
        _write_sources(Path(work), driver_source(release, source))
        _log.info("Compiling uleds for %s.", release)
        run_program("make", "-C", headers, f"M={work}", "modules")
        folder.mkdir(parents=True, exist_ok=True)
        return Path(shutil.copy(Path(work, "uleds.ko"), folder))


def install_module(release: str, *, headers: Path | None, source: Path | None) -> None:
    """Hand the driver to DKMS, which builds it for `release` now and for each kernel to come."""
    headers, version = _find_headers(release, headers), _series(release)
    # Before a long download, see that it is installed.
    run_program("dkms", "--version")
    folder = _SOURCES / f"{_PACKAGE}-{version}"
    _write_sources(folder, driver_source(release, source))
    (folder / "dkms.conf").write_text(_DKMS_CONF.format(package=_PACKAGE, version=version))
    _log.info("Compiling uleds for %s.", release)
    options = ("--force", f"{_PACKAGE}/{version}", "-k", release, "--kernelsourcedir", headers)
    run_program("dkms", "build", *options)
    run_program("dkms", "install", *options)


def driver_source(release: str, source: Path | None) -> bytes:
    """uleds.c, from `source` or else from the distribution."""
    with tempfile.TemporaryDirectory(prefix=f"{_PACKAGE}-") as scratch:
        package = f"linux-source-{_series(release)}"
        return _driver_text(source or _distribution_source(package, Path(scratch)))


def _series(release: str) -> str:
    if not (match := re.fullmatch(r"(\d+\.\d+)[\w.+~-]*", release)):
        raise InputError(f"{release!r} is not a kernel release as `uname -r` prints it")
    return match[1]


def _find_headers(release: str, headers: Path | None) -> Path:
    _series(release)  # which refuses what could lead out of /lib/modules
    headers = headers or Path("/lib/modules", release, "build")
    if not (headers / "Makefile").is_file():
        raise ToolError(
            f"{headers} holds no kernel headers; run `sudo apt install linux-headers-{release}`"
        )
    return headers.absolute()


def _write_sources(folder: Path, driver: bytes) -> None:
    folder.mkdir(exist_ok=True)
    # Linux 6.12 dropped this name for the default, and the driver must build for later kernels.
    (folder / "uleds.c").write_bytes(re.sub(rb".*= no_llseek,\n", b"", driver))
    (folder / "Kbuild").write_text("obj-m := uleds.o\n")


def _distribution_source(package: str, scratch: Path) -> Path:
    archive = Path("usr/src", f"{package}.tar.xz")
    if (installed := "/" / archive).is_file():
        return installed
    _log.info("Downloading %s, about 150 MB.", package)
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
    _log.info("Unpacking %s from %s.", _IN_TREE, path.name)
    return run_program(
        "tar", "-xOf", path.absolute(), "--occurrence", "--wildcards", f"*/{_IN_TREE}"
    )
