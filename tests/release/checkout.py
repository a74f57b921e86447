"""The released commit, taken from git."""

import io
import subprocess
import zipfile
from pathlib import Path

COMMIT = "26a3ca6"
ROOT = Path(__file__).resolve().parents[2]


def unpack(folder):
    """Put the release's package and manual in a folder, or raise LookupError."""
    command = ["git", "archive", "--format=zip", COMMIT, "skcopula", "docs", "README.md"]
    try:
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        raise LookupError(f"git cannot give commit {COMMIT}; use a full clone") from error
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
