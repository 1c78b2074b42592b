"""What the experiments on the two blind receivers measure alike."""

from collections.abc import Mapping

import numpy as np

from ...receivers.ofdma.receiver import BlindReceiver, keep_outliers, symbols_given_offsets
from ...receivers.quality import symbol_error_rate
from ...receivers.result import Result

_OUTLIER = 0.05
OUTLIERS = f"offsets lost, or off by over {_OUTLIER}"


def compare(
    receivers: Mapping[str, BlindReceiver], received: np.ndarray, sent: np.ndarray, cfo: np.ndarray
) -> tuple[dict[tuple[str, str], np.ndarray], dict[str, Result]]:
    """The offset errors of each method, its symbol errors if there is training, and its result."""
    measured, results = {}, {}
    for method, receiver in receivers.items():
        if method != "auto":  # Estimators are compared as they are, outliers and all.
            keep_outliers(receiver)
        results[method] = result = receiver.process(received)
        error = np.abs(result.cfo - cfo)
        measured["offset MSE", method] = np.square(error).mean(axis=1)
        measured[OUTLIERS, method] = 1 - (error < _OUTLIER).mean(axis=1)
        if result.symbols is not None:
            rate = symbol_error_rate(receiver.format, result.symbols, sent)
            measured["symbol error rate", method] = rate.mean(axis=1)
    if receiver.format.training_symbols:
        known = symbols_given_offsets(receiver, received, cfo)
        rate = symbol_error_rate(receiver.format, known, sent)
        measured["symbol error rate", "offsets known"] = rate.mean(axis=1)
    return measured, results
