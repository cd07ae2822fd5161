"""Steps, written as a pytest file."""

import ast

import pytest
from hypothesis import given
from hypothesis import strategies as st

from voldlab import InputError
from voldlab._script import literal, pytest_source, write_test

values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.text() | st.binary(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=5,
)


@given(values)
def test_a_literal_reads_back_as_its_value(value):
    assert ast.literal_eval(literal(value)) == value


@given(st.text() | st.text('"\\\nx '), st.text())
def test_no_description_or_name_becomes_code(about, name):
    *heading, test = ast.parse(pytest_source(["guest.reboot()"], name, about)).body
    assert [type(node.value) for node in heading] in ([], [ast.Constant])
    assert test.name.startswith("test_")
    assert ast.unparse(test.body) == "guest.reboot()"


def test_it_imports_what_the_steps_use():
    source = pytest_source(["guest.plug(Layout())"], "blank", "Why.", {"profile": "android12"})
    assert source == (
        '"""Why."""\n\nimport pytest\n\nfrom voldlab import Layout\n\n\n'
        '@pytest.mark.vold(profile="android12")\n'
        "def test_blank(guest):\n    guest.plug(Layout())\n"
    )


def test_an_existing_file_is_kept(tmp_path):
    (mine := tmp_path / "test_it.py").write_text("mine")
    assert write_test(mine, ["pass"]) == tmp_path / "test_it_2.py"
    assert mine.read_text() == "mine"
    with pytest.raises(InputError, match="cannot write"):
        write_test(tmp_path / "missing" / "test_it.py", ["pass"])
