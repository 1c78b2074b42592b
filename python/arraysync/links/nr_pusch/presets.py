"""Two cells to start from."""

from typing import Any

_CARRIER = {
    "version": 1,
    "spacing_khz": 30,
    "carrier_prbs": 24,
    "frequency_hz": 3.6e9,
    "cell_id": 1,
}
_WHOLE_CARRIER = {"first_prb": 0, "prbs": 24}

PRESETS: dict[str, dict[str, Any]] = {
    "two-users": _CARRIER
    | {
        "users": [
            _WHOLE_CARRIER
            | {"rnti": 1 + port, "mcs": 13, "dmrs_symbols": [2, 11], "dmrs_port": port}
            for port in (0, 1)
        ]
    },
    "train": _CARRIER
    | {
        "users": [
            _WHOLE_CARRIER | {"rnti": 1, "mcs": 16, "dmrs_symbols": [2, 7, 11], "dmrs_port": 0}
        ]
    },
}
