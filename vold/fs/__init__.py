"""The filesystems that vold can check and mount, by the names that libblkid gives them."""

from .exfat import EXFAT
from .vfat import VFAT

FILESYSTEMS = {"vfat": VFAT, "exfat": EXFAT}
