"""Running a few lines of Python in the guest, to speak to a socket byte by byte."""

import ast
import textwrap

_PRELUDE = """
import _socket, select

def connect(path):
    peer = _socket.socket(_socket.AF_UNIX)
    peer.connect(path)
    return peer

def receive(peer):
    '''One message, or None once the server has hung up.'''
    message = b""
    try:
        while (byte := peer.recv(1)) not in (b"", b"\\0"):
            message += byte
    except ConnectionResetError:
        return None
    return message.decode() if byte else None

def flood(peer, request):
    '''Send without ever reading, until the server hangs up.'''
    try:
        while True:
            peer.sendall(request * 50)
    except ConnectionError:
        return "dropped"
"""


def speak(guest, script, **identity):
    """The values that the script passes to `show`."""
    source = f"{_PRELUDE}\nshow = lambda value: print(repr(value))\n{textwrap.dedent(script)}"
    result = guest.run(["python3", "-ISB", "-c", source], **identity)
    return [ast.literal_eval(line) for line in result.stdout.splitlines()]
