"""The control protocol of docs/stream.md, and its sending end. No command in it arms a laser.

reply = client.set_dt(20e-6)  # or set_exposure(seconds), record(), stop()
if not reply.done:
    show(reply.message)
"""

import hmac
import json
import secrets
import time
from typing import Literal, get_args

import zmq
from pydantic import BaseModel, ConfigDict, Field

from .address import checked_address

FORMAT_VERSION = 1
HELLO = b"sigmapiv control %d" % FORMAT_VERSION
MAX_MESSAGE_BYTES = 4096
HANG_UP_BYTES = 1 << 20  # beyond this ZeroMQ hangs up before it allocates
TIMEOUT = 5.0  # s that a client waits, and that a challenge holds
ANSWER_WITHIN = 3.0  # s that a handler may take, which leaves the rest to the network

CommandName = Literal["set_dt", "set_exposure", "record", "stop"]
COMMANDS: tuple[CommandName, ...] = get_args(CommandName)


class Command(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, extra="ignore")

    command: CommandName
    value: float | None = Field(None, gt=0)  # s


class Reply(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, extra="ignore")

    done: bool
    message: str = ""  # what was done, or why not


def signature(key: bytes, *parts: bytes) -> bytes:
    return hmac.new(key, b"\n".join(parts), "sha256").hexdigest().encode()


class ControlClient:
    """Each call returns within `timeout` and raises nothing.

    Each has a connection of its own, so any thread may call, and `stop` waits for no other command.
    """

    def __init__(self, address: str, key: bytes, timeout: float = TIMEOUT) -> None:
        self.address = checked_address(address, to_bind=False)
        self._key, self._timeout = key, timeout

    def set_dt(self, seconds: float) -> Reply:
        return self.send("set_dt", seconds)

    def set_exposure(self, seconds: float | None) -> Reply:
        """Of every camera. None goes back to what the rig file says."""
        return self.send("set_exposure", seconds)

    def record(self) -> Reply:
        return self.send("record")

    def stop(self) -> Reply:
        return self.send("stop")

    def send(self, command: str, value: float | None = None) -> Reply:
        deadline = time.monotonic() + self._timeout

        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context.instance()

        def ask(*parts: bytes) -> list[bytes]:
            socket.send_multipart(parts, zmq.NOBLOCK)
            if not socket.poll(max(0, round(1000 * (deadline - time.monotonic())))):
                raise TimeoutError
            return socket.recv_multipart()

        try:
            with context.socket(zmq.DEALER) as socket:
                socket.linger = 0  # a command that was given up must not arrive later
                socket.maxmsgsize = HANG_UP_BYTES
                socket.connect(self.address)
                challenge = ask(HELLO)[0]
                body = json.dumps({"command": command, "value": value, "id": secrets.token_hex(8)}).encode()
                signed = signature(self._key, b"command", challenge, body)
                answer = ask(challenge, body, signed)
            if not hmac.compare_digest(answer[-1], signature(self._key, b"reply", signed, answer[0])):
                return Reply(
                    done=False, message=f"{self.address} has another control key. Copy its key file here."
                )
            return Reply.model_validate_json(answer[0])
        except (TimeoutError, zmq.ZMQError, ValueError):
            remedy = "Stop the laser at its own panel." if command == "stop" else "Check that it still runs."
            return Reply(done=False, message=f"The rig at {self.address} did not answer. {remedy}")
