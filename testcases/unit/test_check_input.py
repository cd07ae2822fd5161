"""Bad input to `voldlab check` and `voldlab image` ends with status 2, before any guest."""

from pathlib import Path

import pytest

from voldlab._cli.main import main
from voldlab._media import resolve, stock_layouts

FAT = '[[partition]]\nfs = "vfat"\nsize = "2M"\n'


@pytest.fixture(autouse=True)
def _nothing_built_yet(tmp_path, monkeypatch):
    monkeypatch.setenv("VOLDLAB_CACHE", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    Path("fat.toml").write_text(FAT)
    Path("typo.toml").write_text(FAT + 'lable = "A"')
    yield
    assert {path.name for path in tmp_path.glob("cache/*")} <= {"media"}


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("check", "name a medium"),
        ("check exfat typo.toml --json", "typo.toml, partition 1, lable: unknown key"),
        ("check exfat --bus firewire", "Use one of: usb"),
        ("check exfat --profile android99", "Use one of: vendor"),
        ("check exfat --sector-size 1000", "512 or 4096"),
        ("check exfat --bus sd --sector-size 4k", "SD card"),
        ("check exfat --source usb", "Add --fstab"),
        ("check exfat --fstab missing", "No such file"),
        ("check exfat --html nowhere/a.html", "does not exist"),
        ("check fat.toml --junit fat.toml", "also an input"),
        ("image fat.toml", "name a layout and an output"),
        ("image fat.toml -o fat.toml --force", "also an input"),
        ("image fat.toml -o typo.toml", "--force"),
        ("image fat.toml -o /dev/null", "not a plain file"),
    ],
)
def test_bad_input(capsys, command, words):
    assert main(command.split()) == 2
    output = capsys.readouterr()
    assert words in output.err and not output.out


def test_image_writes_the_disk_that_is_checked():
    assert main(["image", "fat.toml", "-o", "out.img"]) == 0
    assert Path("out.img").read_bytes() == resolve("fat.toml").path.read_bytes()


@pytest.mark.parametrize("command", ["check", "image"])
def test_the_stock_media_are_listed(capsys, command):
    assert main([command, "--list"]) == 0
    names = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert names == list(stock_layouts())
    assert {"windows", "macos", "superfloppy", "sdxc", "raspberry-pi", "ventoy"} <= set(names)
