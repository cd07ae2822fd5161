"""The on-disk structures of MBR and GPT (UEFI specification, chapter 5)."""

import struct

MBR_ID_OFFSET = 440
MBR_ENTRIES_OFFSET = 446
MBR_SIGNATURE = b"\x55\xaa"
MBR_ENTRY = struct.Struct("<B3sB3sII")  # status, first CHS, type, last CHS, first LBA, sectors
MBR_PROTECTIVE = 0xEE
MAX_LOGICAL_NUMBER = 100

GPT_SIGNATURE = b"EFI PART"
GPT_ENTRIES = 128
# Signature, revision, header size, header CRC, reserved, own LBA, the other header's LBA, first and
# last usable LBA, disk GUID, the entries' LBA, their count, their size and their CRC.
GPT_HEADER = struct.Struct("<8sIIIIQQQQ16sQIII")
GPT_ENTRY = struct.Struct("<16s16sQQQ72s")  # type, GUID, first LBA, last LBA, attributes, name


def gpt_reserved(sector_size: int) -> int:
    """The bytes that one copy of a GPT takes."""
    return sector_size + GPT_ENTRIES * GPT_ENTRY.size
