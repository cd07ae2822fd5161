import pytest

from voldlab_images.mirror import choose_mirror

OURS = "http://mirror.example/debian"


@pytest.fixture
def apt(tmp_path, monkeypatch):
    monkeypatch.delenv("VOLDLAB_MIRROR", raising=False)
    (tmp_path / "sources.list.d").mkdir()
    (tmp_path / "sources.list.d/a.list").write_text("deb https://vendor.example/apt stable main\n")
    return tmp_path


def test_one_line_sources(apt):
    (apt / "sources.list").write_text(
        "# deb http://old.example/debian bookworm main\n"
        "deb http://security.example/debian-security bookworm-security main\n"
        f"deb [arch=amd64 signed-by=/k.gpg] {OURS} bookworm main contrib\n"
    )
    assert choose_mirror(apt) == OURS


def test_deb822_sources(apt):
    (apt / "sources.list.d/debian.sources").write_text(
        "Types: deb\nURIs: http://off.example/debian\nSuites: trixie\nComponents: main\n"
        "Enabled: no\n\n"
        f"Types: deb deb-src\n# note\nURIs: {OURS}\nSuites: trixie\nComponents: main\n"
    )
    assert choose_mirror(apt) == OURS


def test_ubuntu_leaves_the_choice_to_mmdebstrap(apt):
    (apt / "sources.list").write_text("deb http://mirror.example/ubuntu noble main\n")
    assert choose_mirror(apt) is None


def test_the_environment_wins(apt, monkeypatch):
    (apt / "sources.list").write_text(f"deb {OURS} bookworm main\n")
    monkeypatch.setenv("VOLDLAB_MIRROR", "http://other.example/x")
    assert choose_mirror(apt) == "http://other.example/x"
