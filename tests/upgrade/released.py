"""The released code itself, from the repository's history."""

import io
import subprocess
import tarfile
from pathlib import Path

from tests.broker.rig import ROOT

RELEASE = "d225e40"


def released_code():
    """Its folder, which is kept so that its kernels are compiled only once."""
    folder = Path(ROOT, ".cache", RELEASE)
    if not folder.exists():
        command = ["git", "archive", RELEASE, "streambma", "schemas"]
        made = subprocess.run(command, cwd=ROOT, capture_output=True)
        if made.returncode:
            raise SystemExit(f"this needs the commit {RELEASE}: {made.stderr.decode().strip()}")
        with tarfile.open(fileobj=io.BytesIO(made.stdout)) as archive:
            archive.extractall(folder, filter="data")
    return folder
