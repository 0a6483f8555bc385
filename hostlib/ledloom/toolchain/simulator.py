"""Compile the gateware and a C++ harness into a shared library, with Verilator."""

import logging
import os
import platform
import shutil
import subprocess
import threading
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ledloom_gateware.spec import Spec

from ..errors import Error
from .cache import cached, gateware_sources, version_of
from .programs import on_path, package_folder, run, version_on_path
from .verilog import cached_verilog

_log = logging.getLogger(__name__)
_CXX_FLAGS = ["-std=c++17", "-fPIC", "-fvisibility=hidden", "-w"]
_RUNTIME_SOURCES = ("verilated.cpp", "verilated_threads.cpp")
_VERILATOR_FLAGS = ["-O3", "--x-assign", "fast", "--x-initial", "fast", "-Wno-fatal", "-Wno-lint"]


class Verilator(NamedTuple):
    program: str
    root: Path


def find_verilator() -> Verilator:
    if root := package_folder("verilator"):
        return Verilator(str(root / "bin/verilator_bin"), root)
    program = on_path("verilator", needed_for="the virtual board", debian="verilator g++")
    told = subprocess.check_output([program, "--getenv", "VERILATOR_ROOT"], text=True)
    return Verilator(program, Path(told.strip()))


def build_simulator(spec: Spec, harness: Path) -> Path:
    """The library, from the cache if it is there. `harness` includes its neighbours."""
    version = version_of if package_folder("verilator") else version_on_path
    tools = [version("verilator"), platform.machine(), *_CXX_FLAGS]
    sources = [path.read_text("utf-8") for path in sorted(harness.parent.glob("*.[ch]pp"))]
    ingredients = [*sources, *tools, *_VERILATOR_FLAGS]

    def look_up_by_design(folder: Path) -> None:
        verilator = find_verilator()
        compiler = os.environ.get("CXX") or on_path(
            "g++", needed_for="the virtual board", debian="g++"
        )
        include = verilator.root / "include"
        compile_ = [compiler, *_CXX_FLAGS, f"-I{include}", f"-I{include / 'vltstd'}"]
        _log.info("Building the virtual board for this rig; it is kept for next time.")

        def build_runtime(folder: Path) -> None:
            unite([include / name for name in _RUNTIME_SOURCES], folder / "runtime.cpp")
            run("Compiling Verilator's runtime", [*compile_, "-Og", "-c", "runtime.cpp"], folder)

        def build_runtime_early() -> None:
            # The call below waits for this one, and meets any error again.
            with suppress(Error):
                cached("runtime", tools, build_runtime)

        def build(folder: Path) -> None:
            (folder / "top.v").write_text(design)
            runtime = cached("runtime", tools, build_runtime) / "runtime.o"
            run(
                "Verilating",
                [verilator.program, "--cc", "top.v", "--top-module", "top", *_VERILATOR_FLAGS],
                folder,
                {"VERILATOR_ROOT": str(verilator.root)} if package_folder("verilator") else None,
            )
            unite([*sorted(folder.glob("obj_dir/*.cpp")), harness], folder / "board.cpp")
            link = ["-O2", "-Iobj_dir", "-shared", "board.cpp", str(runtime), "-pthread"]
            run("Compiling the virtual board", [*compile_, *link, "-o", "board.so"], folder)
            shutil.rmtree(folder / "obj_dir")

        threading.Thread(target=build_runtime_early, daemon=True).start()
        design = cached_verilog(spec, portable=False)
        shutil.copy(cached("compiled", [design, *ingredients], build) / "board.so", folder)

    # This first look-up needs none of the tools.
    by_source = [spec.to_json(), gateware_sources(), *ingredients]
    return cached("virtual", by_source, look_up_by_design) / "board.so"


def unite(sources: list[Path], unit: Path) -> None:
    """One translation unit reads Verilator's headers once, which is most of the time."""
    unit.write_text("".join(f'#include "{source}"\n' for source in sources))
