"""Prints constraints.txt: what is installed for each of the Pythons given, the oldest first."""

import subprocess
import sys


def output(python: str, *arguments: str) -> str:
    return subprocess.check_output([python, *arguments], text=True)


def installed(python: str) -> dict[str, str]:
    """Torch loses its +cpu, so that the pin holds for any index."""
    words = "-m pip list --format=freeze --exclude-editable --exclude pip"
    lines = output(python, *words.split()).split()
    return dict(line.removesuffix("+cpu").split("==") for line in lines)


def main(oldest: str, newest: str) -> None:
    old, new = installed(oldest), installed(newest)
    release = output(
        oldest, "-c", "import sysconfig; print(sysconfig.get_python_version())"
    ).strip()
    print("# What CI installs. Written by `make constraints`.")
    for name in sorted(old | new, key=str.lower):
        versions = {each[name] for each in (old, new) if name in each}
        if len(versions) == 1:
            print(f"{name}=={versions.pop()}")
        else:
            print(f'{name}=={old[name]}; python_version <= "{release}"')
            print(f'{name}=={new[name]}; python_version > "{release}"')


if __name__ == "__main__":
    main(*sys.argv[1:])
