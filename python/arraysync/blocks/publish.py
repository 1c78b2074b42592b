"""The block that publishes estimates to other programs."""

import weakref
from contextlib import ExitStack
from typing import Any

import pmt
import zmq

from ..errors import InputError
from ..network import DEFAULT_ADDRESS, endpoint, publisher
from .estimates import to_json
from .inbox import Inbox
from .lifetime import BasicBlock
from .tags import from_pmt, symbol


class estimate_publisher(BasicBlock):
    """Sends each dictionary on the port `estimates` as one JSON message from a ZeroMQ PUB socket.

    It never waits: what an absent or slow subscriber does not take is dropped, and so are the
    oldest estimates when they come faster than they can be sent. The socket is bound at once, and
    released whenever the flowgraph stops.
    """

    def __init__(self, address: str | int = DEFAULT_ADDRESS) -> None:
        super().__init__(name="estimate_publisher", in_sig=None, out_sig=None)
        #: Where subscribers connect, with the port filled in if it was given as `*`.
        self.address = endpoint(address)
        self._inbox = Inbox(self, "estimates")
        self._malformed = 0
        #: Why the socket could not be bound again after a restart, if it could not.
        self.error: Exception | None = None
        self._resources = ExitStack()
        weakref.finalize(self, self._resources.close)
        self._socket: zmq.Socket | None = None
        self._bind()
        self.message_port_register_in(symbol("estimates"))
        self.set_msg_handler(symbol("estimates"), self._publish_waiting)

    @property
    def skipped(self) -> int:
        """How many messages were not sent: they came too fast, or were no estimates."""
        return self._inbox.skipped + self._malformed

    def _bind(self) -> None:
        self._socket = self._resources.enter_context(publisher(self.address))
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def start(self) -> bool:
        try:
            if self._socket is None:
                self._bind()
        except InputError as error:
            self.error = error
            self.logger.error(str(error))
        return True

    def stop(self) -> bool:
        # The scheduler may end a block while the last messages still wait for it.
        self._drain()
        self._socket = None
        self._resources.close()
        return True

    def _publish_waiting(self, first: Any) -> None:
        self._publish(first)
        self._drain()

    def _drain(self) -> None:
        kept_up = not self._inbox.skipped
        for message in self._inbox.drain():
            self._publish(message)
        if kept_up and self._inbox.skipped:
            self.logger.warn("estimates come faster than they can be sent; skipping the oldest")

    def _publish(self, message: Any) -> None:
        try:
            text = to_json(from_pmt(message))
        except (AttributeError, TypeError, ValueError):
            if not self._malformed:
                self.logger.warn(f"skipping what is no estimate: {pmt.write_string(message):.60}")
            self._malformed += 1
            return
        if self._socket is not None:
            self._socket.send(text.encode(), zmq.NOBLOCK)
