"""A running guest: commands in, statuses and output out."""

import fcntl
import json
import os
import select
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Self

from ledloom.base.errors import ToolError
from ledloom.board.tools import cache_folder

from .image import HERE, prepare_image

QEMU = "qemu-system-x86_64"
HOW_TO_GET_QEMU = "the guest needs QEMU; on Debian 12, run `sudo apt install qemu-system-x86`"
CHECKOUT = HERE.resolve().parents[1]
# Emulated AVX is slower than the plain code that libraries choose without it.
CPUS = {"kvm": "host", "tcg": "Nehalem"}
# Emulated cores take turns. With a thread each, they spin for one another on a busy host.
ACCELERATORS = {"kvm": "kvm", "tcg": "tcg,thread=single"}
# Even emulation boots in ten seconds, so a slower KVM does not really work.
BOOT_LIMITS_S = {"kvm": 10, "tcg": 600}
# Without a keyboard there are no other LEDs. Fixed addresses let an emulator reuse its
# translations from one process to the next. The rest saves work that no test looks at.
KERNEL_OPTIONS = (
    "console=ttyS0 quiet panic=-1 oops=panic i8042.nokbd "
    "norandmaps mitigations=off init_on_alloc=0 cryptomgr.notests "
    "cgroup_disable=memory,pressure audit=0 hardened_usercopy=off randomize_kstack_offset=off"
)


def has_qemu() -> bool:
    return shutil.which(QEMU) is not None


class Guest:
    """The host's files under Debian's kernel and systemd, with no network.

    Writes to the checkout, to ledloom's cache and to /run/guest, which is `exchange` on the
    host, are real. All others vanish with the guest.
    """

    def __init__(self) -> None:
        if not has_qemu():
            raise ToolError(HOW_TO_GET_QEMU)
        self.image = prepare_image()
        self.exchange = Path(tempfile.mkdtemp(prefix="ledloom-guest-"))
        self._jobs = count()
        self._qemu: subprocess.Popen[bytes] | None = None
        self._write_scripts()
        try:
            self.accelerator = self._boot()
        except BaseException:
            self.close()
            raise

    def run(
        self,
        command: str,
        *,
        timeout_s: float = float("inf"),
        forward: Callable[[bytes, bytes], None] | None = None,
    ) -> subprocess.CompletedProcess[str]:
        """Run a bash command as root in the checkout. `forward` gets the output as it comes."""
        assert self._qemu and self._qemu.stdin
        job = self.exchange / f"job{next(self._jobs)}"
        job.with_suffix(".sh").write_text(command + "\n")
        stdout, stderr = job.with_suffix(".stdout"), job.with_suffix(".stderr")
        with stdout.open("w+b") as out, stderr.open("w+b") as err:
            self._qemu.stdin.write(f"{job.name}\n".encode())
            status = self._answer(timeout_s, lambda: forward and forward(out.read(), err.read()))
        texts = (path.read_text(errors="replace") for path in (stdout, stderr))
        return subprocess.CompletedProcess(command, int(status), *texts)

    def control(self, command: str, arguments: dict[str, object]) -> None:
        """Give QEMU a QMP command, for instance to plug a USB device in."""
        with socket.socket(socket.AF_UNIX) as monitor, monitor.makefile("r") as replies:
            monitor.connect(str(self.exchange / "qmp"))
            for name, values in (("qmp_capabilities", {}), (command, arguments)):
                monitor.sendall(json.dumps({"execute": name, "arguments": values}).encode())
                reply = next(r for r in map(json.loads, replies) if r.keys() & {"return", "error"})
                if "error" in reply:
                    raise ToolError(f"QEMU refused {name}: {reply['error']['desc']}")

    def reboot(self) -> None:
        """Cut the power, and boot with the files that were written. Deleted ones come back."""
        packed = self.run(
            # Logs and temporary folders change while they are being packed.
            "cd /run/written && find . \\( -path ./var/log -o -path './var/cache/*/tmp*' \\) "
            "-prune -o ! -type c ! -type s -print0 | "
            "tar -cf /run/guest/written.tar --numeric-owner --no-recursion --null -T -"
        )
        if packed.returncode:
            raise ToolError(f"the guest's files could not be kept: {packed.stderr}")
        self._stop_qemu()
        self._start_qemu(self.accelerator)

    def close(self) -> None:
        self._stop_qemu()
        shutil.rmtree(self.exchange)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _write_scripts(self) -> None:
        settings = {
            "checkout": CHECKOUT,
            "HOME": "/root",
            # NumPy's idle threads would spin on an emulated core.
            "OPENBLAS_NUM_THREADS": 1,
            "LANG": "C.UTF-8",
            "LEDLOOM_CACHE": cache_folder(),
            "PATH": f"{Path(sys.executable).parent}:/usr/local/bin:/usr/sbin:/usr/bin",
        }
        lines = (f"export {name}={shlex.quote(str(value))}\n" for name, value in settings.items())
        (self.exchange / "settings.sh").write_text("".join(lines))
        for script in ("boot.sh", "agent.sh"):
            shutil.copy(HERE / script, self.exchange)

    def _boot(self) -> str:
        no_kvm = self.image.folder / "kvm-does-not-work"
        # Guests that start together need not each find that out.
        with no_kvm.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not no_kvm.exists() and os.access("/dev/kvm", os.R_OK | os.W_OK):
                try:
                    return self._start_qemu("kvm")
                except ToolError:
                    self._stop_qemu()
                self._start_qemu("tcg")
                no_kvm.touch()
                return "tcg"
        return self._start_qemu("tcg")

    def _start_qemu(self, accelerator: str) -> str:
        shares = {
            "host": (Path("/"), "on"),
            "layer": (self.image.layer, "on"),
            "checkout": (CHECKOUT, "off"),
            "cache": (cache_folder(), "off"),
            "exchange": (self.exchange, "off"),
        }
        options = [
            f"-accel {ACCELERATORS[accelerator]} -cpu {CPUS[accelerator]} -smp 2 -m 2G",
            "-nodefaults -display none -nic none -no-reboot",
            "-serial file:console -qmp unix:qmp,server=on,wait=off",
            "-chardev stdio,id=jobs,signal=off -device virtio-serial",
            "-device virtserialport,chardev=jobs",
            "-device qemu-xhci",
        ]
        words = [QEMU, *" ".join(options).split()]
        words += ["-kernel", str(self.image.kernel), "-initrd", str(self.image.initramfs)]
        words += ["-append", KERNEL_OPTIONS]
        for tag, (folder, read_only) in shares.items():
            words += [
                "-virtfs",
                f"local,path={str(folder).replace(',', ',,')},mount_tag={tag},"
                f"readonly={read_only},security_model=none,multidevs=remap",
            ]
        with (self.exchange / "qemu").open("wb") as complaints:
            self._qemu = subprocess.Popen(
                # The guest must not outlive a host process that is killed.
                ["setpriv", "--pdeathsig", "KILL", *words],
                cwd=self.exchange,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=complaints,
                bufsize=0,
            )
        self._answer(BOOT_LIMITS_S[accelerator], lambda: None)
        return accelerator

    def _answer(self, timeout_s: float, meanwhile: Callable[[], object]) -> bytes:
        assert self._qemu and self._qemu.stdout
        deadline_s = time.monotonic() + timeout_s
        while not select.select([self._qemu.stdout], [], [], 0.1)[0]:
            meanwhile()
            if time.monotonic() > deadline_s:
                self._qemu.kill()
                raise ToolError(f"the guest gave no answer in {timeout_s:g} s{self._last_words()}")
        meanwhile()
        if not (line := self._qemu.stdout.readline()):
            raise ToolError(f"the guest stopped{self._last_words()}")
        return line

    def _last_words(self) -> str:
        logs = filter(Path.exists, (self.exchange / "console", self.exchange / "qemu"))
        lines = "".join(log.read_text(errors="replace") for log in logs).splitlines()
        return "".join(f"\n  {line}" for line in lines[-60:])

    def _stop_qemu(self) -> None:
        if self._qemu:
            with self._qemu:
                self._qemu.kill()
            self._qemu = None
