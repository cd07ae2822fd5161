"""The SSH login, with the cache's key and a pinned host key.

Two thirds of a login go on starting OpenSSH's programs. So besides the sshd on loopback, a
snapshot holds one that has already started and sent its greeting, waiting on virtio ports. The
key exchange and the authentication still happen anew in each guest.
"""

import logging
import socket
from pathlib import Path
from typing import Any

import fabric
import paramiko
from paramiko.hostkeys import HostKeyEntry

from .timeline import DEFAULT_TIMEOUT

_HOST = "127.0.0.1"
_VERSION = "SSH-2.0-voldlab"

# We report a lost connection ourselves, with its cause.
logging.getLogger("paramiko").addHandler(logging.NullHandler())


def connect(port: int) -> socket.socket:
    stream = socket.create_connection((_HOST, port), DEFAULT_TIMEOUT)
    stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return stream


def greet(to_sshd: socket.socket, from_sshd: socket.socket) -> bytes:
    """Begin a login, and return all that sshd says before it needs a key: two messages."""
    from_sshd.settimeout(DEFAULT_TIMEOUT)
    to_sshd.sendall(f"{_VERSION}\r\n".encode())
    with from_sshd.makefile("rb") as replies:
        version, length = replies.readline(), replies.read(4)
        return version + length + replies.read(int.from_bytes(length))


class Greeted(socket.socket):
    """The ports on which `greet` has run, as one stream on which nothing has been said yet."""

    def __init__(self, to_sshd: socket.socket, from_sshd: socket.socket, greeting: bytes) -> None:
        super().__init__(fileno=from_sshd.dup().detach())
        self._to_sshd = to_sshd
        self._unread = greeting
        self._already_sent = len(_VERSION) + 2

    def recv(self, size: int, flags: int = 0, /) -> bytes:
        replayed, self._unread = self._unread[:size], self._unread[size:]
        return replayed or super().recv(size, flags)

    def send(self, data: Any, flags: int = 0, /) -> int:
        skipped = min(self._already_sent, len(data))
        self._already_sent -= skipped
        return skipped or self._to_sshd.send(data, flags)


def log_in(stream: socket.socket, keys: Path) -> fabric.Connection:
    timeouts = dict.fromkeys(("banner_timeout", "auth_timeout", "channel_timeout"), DEFAULT_TIMEOUT)
    connection = fabric.Connection(
        _HOST,
        user="root",
        # Lazy, and with an empty ssh_config: the user's own settings are for other machines.
        config=fabric.Config(lazy=True, ssh_config=paramiko.SSHConfig()),
        connect_timeout=DEFAULT_TIMEOUT,
        connect_kwargs={
            "sock": stream,
            "transport_factory": _transport,
            "pkey": paramiko.Ed25519Key(filename=str(keys / "client")),
            "allow_agent": False,
            "look_for_keys": False,
            **timeouts,
        },
    )
    pinned = HostKeyEntry.from_line(f"{_HOST} {(keys / 'host.pub').read_text()}")
    assert pinned
    connection.client.get_host_keys().add(_HOST, "ssh-ed25519", pinned.key)
    connection.client.set_missing_host_key_policy(paramiko.RejectPolicy())
    try:
        connection.open()
    except BaseException:
        connection.client.close()
        stream.close()
        raise
    return connection


def _transport(stream: socket.socket, **options: Any) -> paramiko.Transport:
    transport = paramiko.Transport(stream, **options)
    transport.local_version = _VERSION
    transport.handshake_timeout = DEFAULT_TIMEOUT
    return transport
