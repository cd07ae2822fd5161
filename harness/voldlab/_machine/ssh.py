"""The SSH login, with the cache's key and a pinned host key."""

import getpass
import logging
import os
import socket
from pathlib import Path
from typing import Any

import fabric
import paramiko
from paramiko.hostkeys import HostKeyEntry

from .handshake import Transport
from .terminal import GuestShell
from .time_limits import scaled
from .timeline import DEFAULT_TIMEOUT

_HOST = "127.0.0.1"
_RUNNERS = {"runners": {"remote_shell": GuestShell}}

# We report a lost connection ourselves, with its cause.
logging.getLogger("paramiko").addHandler(logging.NullHandler())


def log_in(stream: socket.socket, keys: Path) -> fabric.Connection:
    _ensure_local_user_name()
    seconds = scaled(DEFAULT_TIMEOUT)
    timeouts = dict.fromkeys(("banner_timeout", "auth_timeout", "channel_timeout"), seconds)
    connection = fabric.Connection(
        _HOST,
        user="root",
        # Lazy, and with an empty ssh_config: the user's own settings are for other machines.
        config=fabric.Config(lazy=True, ssh_config=paramiko.SSHConfig(), overrides=_RUNNERS),
        connect_timeout=seconds,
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
    transport.handshake_timeout = scaled(DEFAULT_TIMEOUT)
    # The defaults vary with the cryptography package, and a recorded handshake must not.
    offered = transport.get_security_options()
    offered.kex = ["curve25519-sha256@libssh.org"]
    offered.key_types = ["ssh-ed25519"]
    offered.ciphers = ["aes128-ctr"]
    offered.digests = ["hmac-sha2-256"]
    return transport


def _ensure_local_user_name() -> None:
    """fabric and paramiko look it up even though we log in as root. A container may have none."""
    try:
        getpass.getuser()
    except (KeyError, OSError):  # which one depends on Python's version
        os.environ["LOGNAME"] = str(os.getuid())
