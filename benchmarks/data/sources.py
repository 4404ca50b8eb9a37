"""Files of public GitHub repositories, read from local clones at fixed commits."""

import subprocess
from dataclasses import dataclass
from pathlib import Path


class MissingSourceError(Exception):
    """A clone is absent, or lacks the commit or the file."""


@dataclass(frozen=True)
class Repository:
    name: str
    commit: str

    def read(self, clones: Path, path: str) -> bytes:
        return self._git(clones, "cat-file", "blob", f"{self.commit}:{path}")

    def paths(self, clones: Path) -> list[str]:
        listing = self._git(clones, "ls-tree", "-r", "-z", "--name-only", self.commit)
        return listing.decode().split("\0")[:-1]

    def _git(self, clones: Path, *arguments: str) -> bytes:
        folder = clones / self.name
        if not folder.is_dir():
            raise MissingSourceError(
                f"git clone --bare --filter=blob:none https://github.com/{self.name} {folder}"
            )
        done = subprocess.run(["git", "-C", folder, *arguments], capture_output=True, check=False)
        if done.returncode:
            raise MissingSourceError(f"# {folder}: {done.stderr.decode(errors='replace').strip()}")
        return done.stdout
