"""The command line of a child process that runs this Python."""

import sys


def python_command(code: str, *arguments: str) -> list[str]:
    """A command line that runs `code`, with no imports from the working directory.

    Python 3.10 has no option -P, and -I would also drop the PYTHONPATH that ROS is found by.
    """
    return [
        sys.executable,
        "-c",
        f"import sys; sys.path[:] = filter(None, sys.path); {code}",
        *arguments,
    ]
