"""The command line of a child process that runs this Python."""

import sys


def python_command(code: str, *arguments: str) -> list[str]:
    """Runs `code`, and imports nothing from the working directory, whatever lies there.

    Python 3.10 has no option -P, and -I would also drop the PYTHONPATH that ROS is found by.
    """
    return [
        sys.executable,
        "-c",
        f"import sys; sys.path[:] = filter(None, sys.path); {code}",
        *arguments,
    ]
