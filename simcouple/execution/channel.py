"""The socket connection between two of simcouple's own processes."""

import pickle
import socket
from typing import Any

_HEADER = 8
_CHUNK = 2**14


class Channel:
    """A socket that carries pickled messages. The two sides must take turns to send.

    Unlike a `multiprocessing` connection, it can be half closed, and it reads a short message in
    one system call.
    """

    def __init__(self, end: socket.socket) -> None:
        end.setblocking(True)
        end.set_inheritable(False)
        self.socket = end

    def send(self, message: object) -> None:
        self.send_bytes(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))

    def receive(self) -> Any:
        return pickle.loads(self.receive_bytes())

    def send_bytes(self, data: bytes) -> None:
        self.socket.sendall(len(data).to_bytes(_HEADER) + data)

    def receive_bytes(self) -> bytes:
        """Return the next message. Raise `ConnectionError` if the other side has disconnected."""
        data = bytearray()
        while len(data) < _HEADER or len(data) < _HEADER + int.from_bytes(data[:_HEADER]):
            if not (chunk := self.socket.recv(_CHUNK)):
                raise ConnectionError("the other side hung up")
            data += chunk
        return bytes(data[_HEADER:])

    def has_hung_up(self) -> bool:
        try:
            return not self.socket.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT)
        except BlockingIOError:
            return False

    def close(self) -> None:
        self.socket.close()
