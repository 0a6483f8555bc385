"""What the guest boots: Debian's kernel and tools, unpacked into the cache and never installed."""

import fcntl
import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from ledloom.base.errors import ToolError
from ledloom.board.tools import cache_folder
from ledloom.service.system import run_program
from ledloom.service.system.module import driver_source

HERE = Path(__file__).parent
TOOLS = [
    *("brightnessctl", "brightness-udev", "busybox-static", "dbus", "dkms", "fuse3"),
    *("i2c-tools", "inotify-tools", "iproute2", "kmod", "sudo", "systemd", "udev", "upower"),
]
BOOT_MODULES = ["virtio_pci", "virtio_console", "9pnet_virtio", "9p", "overlay"]


@dataclass(frozen=True)
class Image:
    folder: Path

    @property
    def layer(self) -> Path:
        """The unpacked packages, which the guest lays over the host's root."""
        return self.folder / "layer"

    @property
    def kernel(self) -> Path:
        return next(self.layer.glob("boot/vmlinuz-*"))

    @property
    def release(self) -> str:
        return self.kernel.name.removeprefix("vmlinuz-")

    @property
    def initramfs(self) -> Path:
        return self.folder / "initramfs.cpio"


def prepare_image() -> Image:
    """The cached image. Each recipe has its own, since another checkout may be running one."""
    recipe = hashlib.sha256((HERE / "image.py").read_bytes() + (HERE / "init").read_bytes())
    image = Image(cache_folder() / f"guest-{recipe.hexdigest()[:16]}")
    stamp = image.folder / "built"
    image.folder.parent.mkdir(parents=True, exist_ok=True)
    with image.folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not stamp.exists():
            print(f"Preparing the guest in {image.folder}: a few minutes, once.", file=sys.stderr)
            shutil.rmtree(image.folder, ignore_errors=True)
            _unpack_packages(image)
            _build_uleds(image)
            _pack_initramfs(image)
            stamp.touch()
    return image


def _unpack_packages(image: Image) -> None:
    # Debian 12's packages still install into /lib and /bin, which must stay links in the overlay.
    for name in ("bin", "sbin", "lib"):
        (image.layer / "usr" / name).mkdir(parents=True)
        (image.layer / name).symlink_to(f"usr/{name}")
    with tempfile.TemporaryDirectory() as scratch_name:
        scratch = Path(scratch_name)
        run_program("apt-get", "download", *_packages(), cwd=scratch)
        for package in scratch.glob("*.deb"):
            archive = scratch / "files.tar"
            archive.write_bytes(run_program("dpkg-deb", "--fsys-tarfile", package))
            run_program("tar", "-xf", archive, "--keep-directory-symlink", "-C", image.layer)


def _packages() -> set[str]:
    """The kernel, its headers, the tools, and whatever those need that the host lacks."""
    if not (kernels := _dependencies("linux-image-amd64")):
        raise ToolError("apt knows no linux-image-amd64; on Debian, run `sudo apt-get update`")
    headers = kernels[0].replace("image", "headers")
    plan = run_program(
        "apt-get", "install", "--simulate", "--reinstall", "--no-install-recommends",
        *TOOLS, headers, *(name for name in _dependencies(headers) if "compiler" not in name),
    )  # fmt: skip
    return {kernels[0], *re.findall(r"^Inst (\S+)", plan.decode(), re.MULTILINE)}


def _dependencies(package: str) -> list[str]:
    record = subprocess.run(
        ["apt-cache", "show", "--no-all-versions", package], capture_output=True, text=True
    ).stdout
    depends = re.search(r"^Depends: (.*)", record, re.MULTILINE)
    return [entry.split()[0] for entry in depends[1].split(",")] if depends else []


def _build_uleds(image: Image) -> None:
    """With the command that users run, pointed at the unpacked headers."""
    headers = image.layer / f"usr/src/linux-headers-{image.release}"
    makefile = headers / "Makefile"
    makefile.write_text(makefile.read_text().replace("/usr/src/", f"{headers.parent}/"))
    modules = image.layer / "lib/modules" / image.release
    # The guest has no network, and needs it for DKMS.
    (source := image.layer / "usr/src/uleds.c").write_bytes(driver_source(image.release, None))
    build = subprocess.run(
        [
            *(sys.executable, "-m", "ledloom", "uleds", "--kernel", image.release),
            *("--headers", headers, "--source", source, "--out", modules / "updates"),
        ],
        env=os.environ | {"LD_LIBRARY_PATH": str(image.layer / "usr/lib/x86_64-linux-gnu")},
        stdout=sys.stderr,
    )
    if build.returncode:
        raise ToolError("the guest's uleds module could not be built")
    _kmod(image, "depmod", "--basedir", image.layer, image.release)


def _pack_initramfs(image: Image) -> None:
    busybox = image.layer / "bin/busybox"
    steps = _kmod(
        image, "modprobe", "--dirname", image.layer, "--set-version", image.release,
        "--config", os.devnull, "--show-depends", "--all", *BOOT_MODULES,
    )  # fmt: skip
    modules = dict.fromkeys(re.findall(r"^insmod (.+\.ko)", steps, re.MULTILINE))
    with tempfile.TemporaryDirectory() as root:
        shutil.copy(busybox, root)
        shutil.copy(HERE / "init", root)
        Path(root, "init").chmod(0o755)
        for order, module in enumerate(modules):
            shutil.copy(module, Path(root, f"{order:02}-{Path(module).name}"))
        names = "\n".join(path.name for path in Path(root).iterdir())
        archive = subprocess.check_output(
            [busybox, "cpio", "-o", "-H", "newc"], input=names.encode(), cwd=root
        )
    image.initramfs.write_bytes(archive)


def _kmod(image: Image, *words: str | Path) -> str:
    return subprocess.check_output(words, executable=image.layer / "bin/kmod", text=True)
