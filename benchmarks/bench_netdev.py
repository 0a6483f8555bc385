"""The service's share of a core for the 96 `netdev` LEDs of examples/front-panel.toml, mounted.

The 48 links are idle veth pairs in a network namespace of the benchmark's own, and the board is a
virtual one in another process. The baseline has the same LEDs with no trigger.
"""

import json
import re
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from support import ROOT, write_rig
from support.service import Service, board_on_a_port

from . import Figure

SECONDS = 20
RIG = (ROOT / "examples/front-panel.toml").read_text()
_SET_UP = """
mount -t sysfs sysfs /sys
echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6 || true
ip link set lo up
for n in $(seq 48); do
    ip link add lan$n type veth peer name far$n; ip link set lan$n up; ip link set far$n up
done
exec "$@"
"""


def run():
    unshare = ["unshare", "--map-root-user", "--net", "--mount", "sh", "-ec", _SET_UP, "sh"]
    measure = f"import {__name__} as it; it.print_shares()"
    idle, busy, plain = json.loads(
        subprocess.check_output([*unshare, sys.executable, "-c", measure], cwd=ROOT)
    )
    baseline = f"{plain:.2f} % with no trigger"
    yield Figure("48 idle links", f"{idle:.2f} % of a core", baseline, "< 2 %")
    yield Figure("Traffic for all 48 activity LEDs", f"{busy:.2f} % of a core", baseline)


def print_shares():
    plain = re.sub(r"(?m)^(trigger|device_name|link = true|rx|tx).*\n", "", RIG)
    on_loopback = RIG.replace('"lan{n}"', '"lo"')
    print(json.dumps([_share(RIG), _share(on_loopback, traffic=True), _share(plain)]))


def _share(text, *, traffic=False):
    with tempfile.TemporaryDirectory() as name, socket.socket(type=socket.SOCK_DGRAM) as udp:
        folder = Path(name)
        udp.bind(("127.0.0.1", 0))
        text = text.replace('"virtual"', f'"{folder}/port"')
        with board_on_a_port(write_rig(folder, text), folder / "port"):
            service = Service(folder, text, "--mount", folder / "leds")
            try:
                service.said("ready")
                time.sleep(2)
                assert service.read("port48:rgb:lan") == "4095\n"
                start_s, before_s = time.monotonic(), _cpu_s(service.process.pid)
                while (passed_s := time.monotonic() - start_s) < SECONDS:
                    if traffic:
                        udp.sendto(b"", udp.getsockname())
                    time.sleep(0.02)
                return 100 * (_cpu_s(service.process.pid) - before_s) / passed_s
            finally:
                service.stop()


def _cpu_s(pid):
    tasks = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int(task.read_text().split()[0]) for task in tasks) / 1e9
