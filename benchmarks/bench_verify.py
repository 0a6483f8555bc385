"""`ledloom verify` on all five parts, beside `ledloom demo`, each with an empty cache."""

import os
import tempfile
import time

from support import ALL_PARTS, ledloom_command

from . import Figure


def _cold_seconds(*words):
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        done = ledloom_command(*words, cwd=folder, env=os.environ | {"LEDLOOM_CACHE": folder})
        assert done.returncode == 0, done.stdout + done.stderr
        return time.perf_counter() - start


def run():
    demo_s, verify_s = _cold_seconds("demo"), _cold_seconds("verify", ALL_PARTS)
    yield Figure("verify", f"{verify_s:.1f} s", f"{demo_s:.1f} s for demo", f"{2 * demo_s:.1f} s")
