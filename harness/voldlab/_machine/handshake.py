"""Keeping an SSH login alive in a snapshot.

Under emulation a login costs more than all the rest of a restore. So a snapshot holds an sshd that
has already let us in. paramiko cannot save its side, so that side is rebuilt on the host, from a
recording of the handshake: paramiko goes through it again while the guest hears nothing.
"""

import json
import socket
import threading
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import paramiko

CLIENT = f"paramiko {paramiko.__version__}"  # another one's messages may differ in length


@dataclass
class Handshake:
    secret: int = 0
    exchange_hash: str = ""  # in hexadecimal, as are the replies
    replies: list[tuple[int, str]] = field(default_factory=list)  # each after so many bytes sent

    def save(self, path: Path) -> None:
        path.touch(0o600)
        path.write_text(json.dumps(asdict(self)))

    @classmethod
    def load(cls, path: Path) -> "Handshake":
        return cls(**json.loads(path.read_text()))


class Wire(socket.socket):
    """sshd's two ports as one stream. A `recorded` handshake is replayed; a new one is recorded."""

    def __init__(
        self, to_sshd: socket.socket, from_sshd: socket.socket, recorded: Handshake | None = None
    ) -> None:
        super().__init__(fileno=from_sshd.dup().detach())
        self.handshake = recorded or Handshake()
        self._to_sshd = to_sshd
        self._is_recording = recorded is None
        self._unread = [(after, bytes.fromhex(text)) for after, text in self.handshake.replies]
        self._sent_before = self._unread[-1][0] if self._unread else 0
        self._sent = 0
        self._sending = threading.Condition()

    def agree_on(self, secret: int, exchange_hash: bytes) -> tuple[int, bytes]:
        """The outcome of a key exchange as sshd knows it. A replay's own has come to nothing."""
        if self._unread:
            return self.handshake.secret, bytes.fromhex(self.handshake.exchange_hash)
        if self._is_recording:
            self.handshake.secret, self.handshake.exchange_hash = secret, exchange_hash.hex()
        return secret, exchange_hash

    def recv(self, size: int, flags: int = 0, /) -> bytes:
        if self._unread:
            return self._replay(size)
        data = super().recv(size, flags)
        if self._is_recording:
            self.handshake.replies.append((self._sent, data.hex()))
        return data

    def send(self, data: Any, flags: int = 0, /) -> int:
        if self._is_recording:
            self._sent += len(data)  # first, since the answer may come at once
            self._to_sshd.sendall(data, flags)
            return len(data)
        if self._sent >= self._sent_before:
            return self._to_sshd.send(data, flags)
        with self._sending:
            self._sent += len(data)
            self._sending.notify_all()
        return len(data)

    def _replay(self, size: int) -> bytes:
        after, reply = self._unread[0]
        with self._sending:  # no answer before its question
            if not self._sending.wait_for(lambda: self._sent >= after, self.gettimeout()):
                raise TimeoutError
        self._unread[:1] = [(after, reply[size:])] if reply[size:] else []
        return reply[:size]


class Transport(paramiko.Transport):
    def _set_K_H(self, k: int, h: bytes) -> None:
        """paramiko goes on to check the host key's signature of this hash, replayed or not."""
        if isinstance(self.sock, Wire):
            k, h = self.sock.agree_on(k, h)
        super()._set_K_H(k, h)  # type: ignore[misc]
