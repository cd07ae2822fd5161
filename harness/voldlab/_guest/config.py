"""A guest's configuration, checked before anything boots."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from voldlab_images.recipe import Recipe

from .._errors import InputError
from .._machine.time_limits import timeout_factor
from .._machine.user_kernel import kernel_source
from .._mounters.external.mounter_file import built_in_names, load_mounter_file
from .._mounters.external.setup import ExternalSetup
from .._mounters.protocol import MounterSetup
from .._mounters.vold.setup import VoldSetup, make_vold_setup
from .._text import PathArgument

MOUNTER_VARIABLE = "VOLDLAB_MOUNTER"
MounterName = Literal["vold", "udisks2", "systemd-mount", "mdev"]


@dataclass(frozen=True)
class Config:
    mounter: MounterSetup = field(default_factory=VoldSetup)
    recipe: Recipe | None = None  # in place of the base system that the mounter asks for
    kernel: Path | None = None  # a .deb or a build folder, in place of Debian's kernel


def make_config(
    profile: str = "vendor",
    fstab: PathArgument | None = None,
    properties: Mapping[str, object] | None = None,
    locked: bool = False,
    vold_src: PathArgument | None = None,
    kernel: PathArgument | None = None,
    mounter: PathArgument | None = None,
) -> Config:
    """With no `mounter`, a setting of vold's chooses vold. Else $VOLDLAB_MOUNTER chooses."""
    timeout_factor()  # a mistake in it is found before anything boots
    for_vold = {
        "profile": str(profile).lower() != VoldSetup.profile,
        "fstab": fstab is not None,
        "properties": properties,
        "locked": locked,
        "vold_src": vold_src,
    }
    given = [name for name, value in for_vold.items() if value]
    if mounter is None and not given:
        mounter = os.environ.get(MOUNTER_VARIABLE) or None
    setup: MounterSetup
    if mounter is None or is_vold(mounter):
        setup = make_vold_setup(profile, fstab, properties, locked, vold_src)
    else:
        setup = ExternalSetup(load_mounter_file(mounter))
        if given:
            raise not_for_other_mounters(given[0], setup.name)
    return Config(setup, kernel=kernel_source(kernel))


def is_vold(mounter: PathArgument) -> bool:
    return isinstance(mounter, str) and mounter.strip().lower() == "vold"


def lasting_mounter_name(mounter: str, folder: Path) -> str:
    """Check a mounter, and name it so that the name holds in any working directory."""
    if is_vold(mounter):
        return "vold"
    path = folder / os.path.expanduser(mounter)
    is_file = mounter.strip().lower() not in built_in_names() and os.path.lexists(path)
    lasting = os.path.abspath(path) if is_file and mounter else mounter
    load_mounter_file(lasting)
    return lasting


def not_for_other_mounters(setting: str, mounter: str) -> InputError:
    return InputError(f"{setting} is a setting of vold, and the mounter is {mounter}. Drop one.")
