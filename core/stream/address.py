"""Stream addresses as users type them."""

import re
from typing import TYPE_CHECKING

from ..errors import InputError

if TYPE_CHECKING:
    import zmq

DEFAULT_ADDRESS = "tcp://127.0.0.1:5870"
ANY_FREE_PORT = "tcp://127.0.0.1:0"

_ADDRESS = re.compile(r"tcp://([A-Za-z0-9][\w.-]*|\*):(\d{1,5}|\*)", re.ASCII)


def checked_address(address: str, *, to_bind: bool) -> str:
    """The address in ZeroMQ's spelling. Only a publisher may leave the port (0) or the host (*) open."""
    match = _ADDRESS.fullmatch(address.strip())
    if match:
        host = "127.0.0.1" if match[1].lower() == "localhost" else match[1]
        port = 0 if match[2] == "*" else int(match[2])
        if port < 65536 and (to_bind or (port > 0 and host != "*")):
            return f"tcp://{host}:{port or '*'}"
    raise InputError(f"{address!r} is not a stream address. Write tcp://HOST:PORT, as in {DEFAULT_ADDRESS}.")


def bind(socket: "zmq.Socket[bytes]", address: str, purpose: str) -> str:
    """The address that was bound. A failure destroys the socket's context."""
    import zmq  # not above, as `--help` imports this module

    try:
        socket.bind(checked_address(address, to_bind=True))
    except (zmq.ZMQError, InputError) as error:
        socket.context.destroy(linger=0)
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"Cannot {purpose} on {address} ({zmq.strerror(error.errno or 0)}). "
            "Choose another port, on an IP address of this computer."
        ) from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)
