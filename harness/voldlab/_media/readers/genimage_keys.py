"""The sections and keys that genimage knows. It refuses any other, and so does voldlab."""

from .board_layout import Reading
from .confuse import Block

_EXT = (
    "extraargs features fs-timestamp label mke2fs-conf mke2fs_conf root-owner usage-type use-mke2fs"
)
_IMAGE_TYPES = {
    "android-sparse": "add-crc block-size fill-holes image",
    "btrfs": "extraargs label",
    "cpio": "compress extraargs format",
    "cramfs": "extraargs",
    "custom": "exec",
    "erofs": "extraargs fs-timestamp label",
    **dict.fromkeys(("ext2", "ext3", "ext4"), _EXT),
    "f2fs": "extraargs label",
    "file": "copy holes name",
    "fip": "ap-fwu-cfg extraargs fw-config fwu fwu-cert hw-config nt-fw nt-fw-cert nt-fw-config "
    "nt-fw-key-cert plat-sp-cert rot-cert scp-fw scp-fw-cert scp-fw-key-cert scp-fwu-cfg "
    "sip-sp-cert soc-fw soc-fw-cert soc-fw-config soc-fw-key-cert tb-fw tb-fw-cert tb-fw-config "
    "tos-fw tos-fw-cert tos-fw-config tos-fw-key-cert trusted-key-cert",
    "fit": "its keydir",
    "flash": "",
    "hdimage": "align disk-signature disk-uuid extended-partition fill gpt gpt-location "
    "gpt-no-backup partition-table partition-table-type",
    "iso": "boot-image bootargs extraargs input-charset volume-id",
    "jffs2": "extraargs",
    "mdraid": "devices disk-uuid image label level parent raid-uuid role timestamp",
    "qemu": "extraargs format",
    "rauc": "cert extraargs files intermediate key keyring manifest",
    "squashfs": "block-size compression extraargs",
    "tar": "",
    "ubi": "extraargs",
    "ubifs": "extraargs max-size space-fixup",
    "verity": "extraargs image",
    "verity-sig": "cert image key",
    "vfat": "extraargs files label",
}
# By the path of sections that leads to them.
_KEYS = {
    "": "",
    "/config": "cpio dd debugfs e2fsck fiptool genext2fs genisoimage includepath inputpath "
    "loglevel mcopy mkcramfs mkdosfs mke2fs mkfserofs mkfsf2fs mkfsfbtrfs mkfsjffs2 mkfsubifs "
    "mkimage mksquashfs mmd openssl outputpath qemu-img randomseed rauc rootpath sloadf2fs tar "
    "tmppath tune2fs ubinize veritysetup",
    "/config/gpt-shortcuts": None,
    "/flash": "lebsize minimum-io-unit-size numpebs pebsize sub-page-size vid-header-offset",
    "/image": "empty exec-post exec-pre flashtype mountpoint name size srcpath temporary",
    "/image/partition": "align autoresize bootable fill forced-primary hidden holes image "
    "imageoffset in-partition-table no-automount offset partition-type partition-type-uuid "
    "partition-uuid read-only size sparse",
    **{f"/image/{kind}": keys for kind, keys in _IMAGE_TYPES.items()},
    "/image/rauc/file": "image offset",
    "/image/vfat/file": "image",
}
_WITH_TITLE = ("/flash", "/image", "/image/partition", "/image/rauc/file", "/image/vfat/file")
_LISTS = ("files", "holes", "intermediate", "tos-fw")


def check_section(block: Block, reading: Reading, path: str = "") -> None:
    """Also drops each section that a later one of the same title replaces."""
    known, where = _KEYS[path], f"genimage's {block.kind}" if path else "genimage"
    for key, values in block.settings.items():
        place = values[0].place if values else block.place
        if known is not None and key not in known.split():
            raise place.unknown(where, "key", key, known.split())
        if len(values) != 1 and key not in _LISTS:
            raise place.error(f"{key} takes one value. Give it one.")
    for value in block.replaced:
        reading.ignore(value.place, "genimage", f"{value.key} = {value.raw}")
    kinds = [name.rpartition("/")[2] for name in _KEYS if name and name.rpartition("/")[0] == path]
    kept: dict[object, Block] = {}
    for inner in block.blocks:
        if inner.kind not in kinds:
            raise inner.place.unknown(where, "section", inner.kind, kinds)
        needs_title = f"{path}/{inner.kind}" in _WITH_TITLE
        if needs_title != bool(inner.title):
            form = f"{inner.kind} NAME {{" if needs_title else f"{inner.kind} {{"
            raise inner.place.error(f"genimage refuses this heading. Write: {form}")
        check_section(inner, reading, f"{path}/{inner.kind}")
        identity = (inner.kind, inner.title) if needs_title else id(inner)
        if earlier := kept.get(identity):
            reading.note(earlier.place, f"without {inner.title!r}, which its namesake replaces")
        kept[identity] = inner
    block.blocks = list(kept.values())
    if path == "/image" and len(block.of_kind(*_IMAGE_TYPES)) != 1:
        raise block.place.error("an image needs one type, such as hdimage {} or vfat {}. Give one.")
