"""Messages that change a running block."""

from collections.abc import Callable
from typing import Any

from ..errors import InputError
from .tags import from_pmt, symbol

COMMAND = "command"


def accept_commands(block: Any, obey: Callable[[dict[str, Any]], None]) -> None:
    """Give `block` a `command` port for dictionaries, or pairs (key, value), as gr-uhd has.

    A message that `obey` refuses is logged and ignored.
    """
    last_complaint = None

    def handle_command(message: Any) -> None:
        nonlocal last_complaint
        try:
            obey(_entries(message))
        except Exception as error:  # One that escaped would end the block's thread.
            if str(error) != last_complaint:  # A receiver may repeat it for every frame.
                block.logger.warn(f"command ignored: {error}")
            last_complaint = str(error)

    block.handle_command = handle_command  # GNU Radio looks the handler up by its name.
    block.message_port_register_in(symbol(COMMAND))
    block.set_msg_handler(symbol(COMMAND), handle_command)


def _entries(message: Any) -> dict[str, Any]:
    value = from_pmt(message)
    if isinstance(value, tuple) and len(value) == 2 and isinstance(value[0], str):
        return {value[0]: value[1]}
    if not isinstance(value, dict):
        raise InputError("send a dictionary, or a pair of a key and a value")
    return value
