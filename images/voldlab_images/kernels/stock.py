"""Unpacking the base system's own kernel and modules ahead of time, which saves seconds a boot."""

import difflib
import shutil
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError
from ..recipe import Recipe
from .boot_image import read_boot_image
from .modules import choose_modules, loading_order, module_name, read_module


def unpack_kernel(bzimage: Path, vmlinux: Path) -> None:
    vmlinux.write_bytes(read_boot_image(bzimage.read_bytes()).data)


def module_names(tree: Path) -> list[str]:
    """Every module in the tree, and those that are built in."""
    paths = [*map(str, tree.rglob("*.ko*")), *(tree / "modules.builtin").read_text().split()]
    return sorted(filter(None, map(module_name, paths)))


def require_modules(recipe: Recipe, known: Sequence[str]) -> None:
    for name in recipe.unusual_modules:
        if name not in known:
            nearest = difflib.get_close_matches(name, known, n=1)
            fix = f'Did you mean "{nearest[0]}"?' if nearest else "Check the name."
            raise InputError(f"Debian {recipe.suite}'s kernel has no module {name}. {fix}")


def unpack_modules(tree: Path, recipe: Recipe) -> list[Path]:
    """Unpack the recipe's modules in place, and delete the rest.

    Returns the early ones, in the order for loading.
    """
    files = {name: [path] for path in tree.rglob("*.ko*") if (name := module_name(path.name))}
    chosen, unpacked = choose_modules(recipe.all_modules, files, tree.name), {}
    for name, (path,) in files.items():
        data = read_module(path) if name in chosen else None
        path.unlink()
        if data:
            unpacked[name] = path.with_name(f"{path.name.partition('.')[0]}.ko")
            unpacked[name].write_bytes(data)
    for folder in sorted(tree.rglob("*"), reverse=True):
        if folder.is_dir() and not any(folder.iterdir()):
            shutil.rmtree(folder)
    depends = {name: module.depends for name, module in chosen.items()}
    return [unpacked[name] for name in loading_order(recipe.early_modules, depends)]
