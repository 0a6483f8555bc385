"""Check that `pip install .` on 64-bit ARM finds a wheel for every requirement.

One package that has none would have to be compiled, and if that fails, pip installs nothing.
"""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).parent.parent
_MACHINE = "aarch64"
_NEWEST_GLIBC_MINOR = 36  # Debian 12 and Raspberry Pi OS have glibc 2.36


def main() -> int:
    # pip evaluates markers for the machine that it runs on, whatever --platform says.
    wanted = []
    for line in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]:
        requirement = Requirement(line)
        if not requirement.marker or requirement.marker.evaluate({"platform_machine": _MACHINE}):
            requirement.marker = None
            wanted.append(str(requirement))
    kinds = ["2014", *(f"_2_{minor}" for minor in range(17, _NEWEST_GLIBC_MINOR + 1))]
    options = [f"--platform=manylinux{kind}_{_MACHINE}" for kind in kinds]
    options += ["--quiet", "--disable-pip-version-check", "--only-binary=:all:"]
    options += [f"--constraint={ROOT / 'constraints.txt'}"]
    with tempfile.TemporaryDirectory() as folder:
        return subprocess.call(
            [sys.executable, "-m", "pip", "download", f"--dest={folder}", *options, *wanted]
        )


if __name__ == "__main__":
    sys.exit(main())
