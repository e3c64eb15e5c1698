"""The receiving end. A thread empties the socket, so the pair on offer is always the newest."""

import threading
import time
from dataclasses import dataclass, replace
from typing import Self

import zmq

from ..errors import InputError
from .address import checked_address
from .wire import MAX_FRAME_BYTES, Header, MalformedMessage, Message, decode

# Beyond this ZeroMQ hangs up before it allocates. Below it, an oversized frame is received and counted.
_HANG_UP_BYTES = 2 * MAX_FRAME_BYTES
_SILENCE = 5.0  # s without a byte, after which the connection is made anew


@dataclass(frozen=True)
class Reception:
    """What has arrived so far. `taken` and `skipped` start again with each run."""

    header: Header | None = None  # of the latest message
    heard_at: float | None = None  # its time.monotonic()
    taken: int = 0
    skipped: int = 0  # published before the last pair taken, and never taken
    malformed: int = 0
    complaint: str = ""  # about the latest malformed message


class Subscriber:
    """Connects whenever a publisher is there, and again after it restarts."""

    def __init__(self, address: str) -> None:
        self.address = checked_address(address, to_bind=False)
        self.reception = Reception()
        self._newest: Message | None = None
        self._changed = threading.Condition()
        self._closing = threading.Event()
        self._context = zmq.Context()
        try:
            socket = self._connect()
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            raise InputError(f"Cannot subscribe to {address} ({error}). Check the address.") from None
        self._thread = threading.Thread(target=self._listen, args=(socket,), name="subscriber", daemon=True)
        self._thread.start()

    def take(self, timeout: float) -> Message | None:
        """The newest pair not yet taken, or None if none comes within `timeout` seconds.

        It may be of any kind: see `header.images`.
        """
        with self._changed:
            self._changed.wait_for(lambda: self._newest is not None, timeout)
            pair, self._newest = self._newest, None
            if pair is not None and pair.header.measures_flow:
                taken = self.reception.taken + 1
                skipped = max(pair.header.pairs_so_far - taken, 0)
                self.reception = replace(self.reception, taken=taken, skipped=skipped)
            return pair

    def _connect(self) -> zmq.Socket[bytes]:
        socket = self._context.socket(zmq.SUB)
        socket.rcvhwm = 4
        socket.maxmsgsize = _HANG_UP_BYTES
        socket.linger = 0
        socket.subscribe(b"")
        socket.connect(self.address)
        return socket

    def _listen(self, socket: zmq.Socket[bytes]) -> None:
        active_at, patience = time.monotonic(), _SILENCE
        while not self._closing.is_set():
            if socket.poll(50):
                self._accept([part.buffer for part in socket.recv_multipart(copy=False)])
                active_at = time.monotonic()
            elif time.monotonic() - active_at > patience:
                # ZeroMQ notices no pulled cable, and does not call back after hanging up. Patience grows
                # in case the silence was one large pair on a slow network.
                socket.close()
                socket = self._connect()
                active_at, patience = time.monotonic(), min(2 * patience, 60.0)
        socket.close()

    def _accept(self, parts: list[memoryview]) -> None:
        try:
            message = decode(parts)
        except MalformedMessage as error:
            with self._changed:
                count = self.reception.malformed + 1
                self.reception = replace(self.reception, malformed=count, complaint=str(error))
            return
        if message is None:
            return
        with self._changed:
            before = self.reception
            if before.header is not None and before.header.run_id != message.header.run_id:
                before, self._newest = replace(before, taken=0, skipped=0), None
            self.reception = replace(before, header=message.header, heard_at=time.monotonic())
            if message.frames:
                self._newest = message
                self._changed.notify_all()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._context.destroy(linger=0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
