"""The named scenarios, as changes to the defaults."""

import math
from typing import Any


def _calibration_layout(model: str, spacing_m: float, min_distance_m: float, bits: float) -> dict[str, Any]:
    """Of 3GPP TR 38.901, clause 7.8.1. The tasks are ours: most users can upload them, and interference matters."""
    hexagons = {"cells": 57, "sectors": 3, "cell_radius_m": spacing_m / math.sqrt(3), "wrap_around": True}
    return {
        "name": model,
        "network": hexagons | {"attach": "strongest"},
        "propagation": {"model": model, "carrier_hz": 6e9, "min_distance_m": min_distance_m},
        "task": {"bits": bits},
        "local": {"coefficient": 0.5 / (10 * bits) ** 3},
        "server": {"rate_bps": math.inf},
    }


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
    "uma": _calibration_layout("uma", 500.0, 35.0, 200e3),
    "umi": _calibration_layout("umi", 200.0, 10.0, 200e3),
}
# These values are ours, and typical of no one product.
PRESETS["practical"] = PRESETS["uma"] | {
    "name": "practical",
    "radio": {"noise_figure_db": 5.0, "snr_gap_db": 3.0, "receive_antennas": 4},
    "propagation": PRESETS["uma"]["propagation"] | {"delay_spread_s": 360e-9},
    "links": {"gain_error_db": 1.0},
}
