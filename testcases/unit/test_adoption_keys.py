"""Which key opens which copy of a partition, over any series of formats and forgettings."""

import errno
import os
import tempfile
from pathlib import Path
from unittest import mock

import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from hypothesis import given, settings
from hypothesis import strategies as st

from vold.daemon.crypto import adoption

GUID = "0a1b2c3d-0000-4000-a000-000000000001"


def make_filesystem(folder, key_file, uuid):
    list(adoption.creating(key_file))
    cipher = Cipher(algorithms.AES(adoption.load(key_file)), modes.XTS(bytes(16)))
    Path(folder, uuid).write_bytes(cipher.encryptor().update(bytes(1024) + os.urandom(3072)))
    adoption.assign(key_file, GUID, uuid)
    return key_file


@settings(max_examples=30)
@given(st.lists(st.none() | st.integers(0, 3), max_size=6))
def test_a_copy_opens_until_its_own_filesystem_is_forgotten(steps):
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(adoption, "_FOLDER", folder):
        keys = {"0": make_filesystem(folder, adoption.first_key(GUID), "0")}
        forgotten = set()
        for step in steps:
            if step is None and forgotten != keys.keys():
                uuid = str(len(keys))
                keys[uuid] = make_filesystem(folder, adoption.further_key(GUID), uuid)
            elif (uuid := str(step)) in keys:
                adoption.destroy(GUID, {adoption.key_of(GUID, uuid)})
                forgotten.add(uuid)
            for uuid, key_file in keys.items():
                if uuid in forgotten:
                    with pytest.raises(OSError, match="no key") as refusal:
                        adoption.load(adoption.find(GUID, f"{folder}/{uuid}"))
                    assert refusal.value.errno == errno.ENOKEY
                else:
                    assert adoption.find(GUID, f"{folder}/{uuid}") == key_file

        for leftover in (".expand_ff.key.0.new", "expand_ff.key.old"):
            Path(folder, leftover).write_bytes(bytes(64))
        adoption.destroy_all()
        assert sorted(os.listdir(folder)) == sorted(keys)
