"""The SSH login, with the cache's key and a pinned host key."""

import logging
import socket
from pathlib import Path
from typing import Any

import fabric
import paramiko
from paramiko.hostkeys import HostKeyEntry

from .handshake import Transport
from .timeline import DEFAULT_TIMEOUT

_HOST = "127.0.0.1"

# We report a lost connection ourselves, with its cause.
logging.getLogger("paramiko").addHandler(logging.NullHandler())


def connect(port: int) -> socket.socket:
    stream = socket.create_connection((_HOST, port), DEFAULT_TIMEOUT)
    stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return stream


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
    transport = Transport(stream, **options)
    transport.handshake_timeout = DEFAULT_TIMEOUT
    return transport
