"""From pytest into a simulator, and the verdict back."""

import os

import cocotb
import pytest

from support import program

_DESIGN_VARIABLE = "LEDLOOM_TEST_DESIGN"
_LONGEST_TEST_MS = 200
_NOT_PASSED = ("failure", "error", "skipped")


def simulate(simulator, module, folder, *, only=None, environment=None):
    """By each cocotb test's name, None if it passed and otherwise the simulator's log."""
    cases = simulator.run(module, folder, only=only, environment=environment or {})
    log = (folder / "simulator.log").read_text(errors="replace")
    if not cases:
        pytest.fail(f"no cocotb test ran:\n{log}", pytrace=False)
    return {
        case.get("name"): log if any(child.tag in _NOT_PASSED for child in case) else None
        for case in cases
    }


def require_pass(results, name):
    if failure := results[name]:
        pytest.fail(failure, pytrace=False)


def cocotb_test(*only, needs=(), **designs):
    """Make `test(bench)` a cocotb test on a `Design`, or on each of several, from power-on.

    To pytest it is a test that starts the simulator. That imports the same module, and there it is
    the cocotb test. Its body runs in a thread, since the host library blocks. `needs` names the
    programs that the body runs, which pytest looks for first.
    """
    designs |= {design.kind: design for design in only}

    def decorate(test):
        async def in_simulator(dut):
            await designs[os.environ[_DESIGN_VARIABLE]].run(dut, test)

        @pytest.mark.parametrize("design", designs)
        def in_pytest(design, tmp_path):
            for name in needs:
                program(name)
            results = simulate(
                designs[design].simulator(),
                test.__module__,
                tmp_path,
                only=test.__name__,
                environment={_DESIGN_VARIABLE: design},
            )
            require_pass(results, test.__name__)

        if not cocotb.is_simulation:
            return in_pytest
        in_simulator.__module__ = test.__module__
        limit = {"timeout_time": _LONGEST_TEST_MS, "timeout_unit": "ms"}
        return cocotb.test(name=test.__name__, **limit)(in_simulator)

    return decorate
