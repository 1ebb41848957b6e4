"""The `emden` command."""

import shlex
import signal
import sys

from . import _native

#: Starts the arguments of an executable that `-o` has written. Its own file follows.
BUNDLED = "--bundled-in"


def main() -> int:
    """Run the command, and return its exit status."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    launcher = f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -I -m emden {BUNDLED} "$0" "$@"\n'
    if sys.argv[1:2] == [BUNDLED] and len(sys.argv) > 2:
        return _native.main(sys.argv[2:], sys.argv[2], launcher)
    return _native.main(["emden", *sys.argv[1:]], None, launcher)


if __name__ == "__main__":
    sys.exit(main())
