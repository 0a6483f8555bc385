"""How much the `ledloom` logger says. `INFO` is progress, and `DEBUG` is each step."""

import logging

# Every packet, reply and I2C transfer. Callers ask `isEnabledFor` before they format anything.
TRAFFIC = 5
logging.addLevelName(TRAFFIC, "TRAFFIC")

DETAILED_FORMAT = "%(relativeCreated)9.1f ms  %(name)s: %(message)s"
