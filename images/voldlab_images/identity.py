"""Telling base systems apart, and remembering which one a cache uses for each recipe.

A recipe names packages but not their versions, so it gives a different system each month. A base
system's identity is a digest of both, and is its key in the cache and in an export.

An export of an earlier release holds an earlier recipe's base system. Once imported, that stands in
for today's, until the next import or refresh.
"""

import contextlib
import os
from pathlib import Path

from .cache import KEY, Cache, digest, key_of
from .manifest import is_whole, listing
from .recipe import Recipe

PACKAGE_LIST = "packages.json"


def identity(recipe_key: str, package_list_checksum: str) -> str:
    return digest("guest", recipe_key, package_list_checksum)


def key_in_use(cache: Cache, recipe: Recipe) -> str:
    """The key of the recipe, or of an earlier one whose imported base system stands in for it."""
    earlier = {each.key for each in recipe.earlier()}
    with contextlib.suppress(OSError, ValueError):
        for key in reversed(_order_file(cache).read_text().split()):
            if key == recipe.key or (key in earlier and current_base(cache, key)):
                return key
    return recipe.key


def current_base(cache: Cache, recipe_key: str) -> Path | None:
    """The recipe's base system, if the cache has it undamaged. This never builds anything."""
    if chosen := _read_choice(cache, recipe_key):
        candidates = [cache.place("base", chosen)]
    else:
        entries = cache.entries("base") if (cache.root / "base").is_dir() else []
        candidates = [entry for entry in entries if _is_from(entry, recipe_key)]
    return next(filter(is_whole, candidates), None)


def set_current_base(cache: Cache, recipe_key: str, base: Path) -> None:
    if _read_choice(cache, recipe_key) == key_of(base):
        return
    choice = _choice_file(cache, recipe_key)
    scratch = choice.with_suffix(f".{os.getpid()}")
    with cache.explaining():
        scratch.write_text(key_of(base))
        scratch.replace(choice)


def chosen_bases(cache: Cache) -> set[Path]:
    """The base system of each recipe, as far as one has been chosen."""
    chosen = (_read_choice(cache, file.stem) for file in cache.root.glob("base/*.current"))
    return {cache.place("base", key) for key in chosen if key}


def choose_base(cache: Cache, recipe_key: str, base: Path) -> None:
    """Use it from now on, because the user has imported or refreshed it."""
    set_current_base(cache, recipe_key, base)
    with cache.explaining(), _order_file(cache).open("a") as order:
        order.write(f"{recipe_key}\n")


def _order_file(cache: Cache) -> Path:
    return cache.root / "base/recipes.chosen"


def _choice_file(cache: Cache, recipe_key: str) -> Path:
    return cache.root / "base" / f"{recipe_key}.current"


def _read_choice(cache: Cache, recipe_key: str) -> str | None:
    with contextlib.suppress(OSError, ValueError):
        if KEY.fullmatch(chosen := _choice_file(cache, recipe_key).read_text()):
            return chosen
    return None


def _is_from(base: Path, recipe_key: str) -> bool:
    try:
        return key_of(base) == identity(recipe_key, listing(base)[PACKAGE_LIST]["sha256"])
    except (OSError, ValueError, KeyError, TypeError):
        return False
