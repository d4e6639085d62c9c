"""The named scenarios, as changes to the defaults."""

import math
from typing import Any

PRESETS: dict[str, dict[str, Any]] = {
    # The paper gives neither M nor the server's rate. This M (0.2 W at 2,000 bits in 100 ms) and the default
    # 120 kbit/s are fitted to the savings that it reports.
    "paper": {"name": "paper", "local": {"coefficient": 2.5e-14}},
    # The same network where interference decides: 0.5 W to compute 300 kbit in 100 ms, and no server limit.
    "loaded": {
        "name": "loaded",
        "task": {"bits": 300e3},
        "local": {"coefficient": 0.5 / 3e6**3},
        "server": {"rate_bps": math.inf},
    },
}
