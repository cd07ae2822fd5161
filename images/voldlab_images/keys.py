"""The SSH keys of one cache: the harness's own, and the guest's pinned host key."""

import secrets
from pathlib import Path

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from .cache import Cache, digest


def ssh_keys(cache: Cache) -> Path:
    """A folder with client, host, their .pub halves, and the token that the agent asks for."""
    return cache.entry("keys", digest("ssh"), _generate)


def _generate(folder: Path) -> None:
    folder.chmod(0o700)
    for name in ("client", "host"):
        key = Ed25519PrivateKey.generate()
        (folder / name).touch(0o600)
        (folder / name).write_bytes(
            key.private_bytes(
                serialization.Encoding.PEM,
                serialization.PrivateFormat.OpenSSH,
                serialization.NoEncryption(),
            )
        )
        (folder / f"{name}.pub").write_bytes(
            key.public_key().public_bytes(
                serialization.Encoding.OpenSSH, serialization.PublicFormat.OpenSSH
            )
        )
    (folder / "token").write_text(secrets.token_hex(16))
