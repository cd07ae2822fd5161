"""A sweep's command ends at its first line that fails. These are harmless on the host."""

import subprocess

from hypothesis import given, settings
from hypothesis import strategies as st

from voldlab._guest.sweep.commands import stop_at_failure

# Each with what it prints.
SOUND = {
    "echo a": "a\n",
    "": "",
    "# it's a comment &&": "",
    "false || echo b": "b\n",
    "! false": "",
    "true &&\n  echo c": "c\n",
    "echo d \\\n  e": "d e\n",
    "echo 'f &&\ng'": "f &&\ng\n",
    "cat <<END\nfalse && h\n}\nEND": "false && h\n}\n",
    "if false && true\nthen echo no\nelse echo i\nfi": "i\n",
    "for n in 1 2; do\n  test $n = 2 && echo j\ndone": "j\n",
    "set +e\nfalse && true\necho $?\nset -e": "1\n",
    "yes | head -1": "y\n",
}
FAILING = ["false", "false; true", "/no/such/program", "false && true", "! true", "true &&\n ! :"]


def run(lines):
    def parses(text):
        return not subprocess.run(["sh", "-n", "-c", text], capture_output=True).returncode

    script = stop_at_failure("\n".join(lines), parses)
    assert script.count("\n") <= "\n".join(lines).count("\n")
    return subprocess.run(["sh", "-c", script], capture_output=True, text=True)


PARTS = st.lists(st.sampled_from(list(SOUND)), min_size=1, max_size=4)


@settings(max_examples=40, deadline=None)
@given(PARTS)
def test_a_sound_script_does_what_it_did(parts):
    done = run(parts)
    assert (done.returncode, done.stdout) == (0, "".join(SOUND[part] for part in parts))


@settings(max_examples=40, deadline=None)
@given(PARTS, st.sampled_from(FAILING), PARTS)
def test_a_line_that_fails_ends_it(before, failing, after):
    done = run([*before, failing, *after])
    assert done.returncode and done.stdout == "".join(SOUND[part] for part in before)
