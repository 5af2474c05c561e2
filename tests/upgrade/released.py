"""The released code itself, from the repository's history."""

import io
import subprocess
import sys
import tarfile
from pathlib import Path

from tests.broker.rig import ROOT

COMMITS = {"0.1.0": "d225e40", "0.2.0": "fa92d49"}
# What a release needs that today's code does not. It is installed into the release's folder.
DROPPED = {"0.2.0": {"fastapi": "0.168.4"}}


def released_code(version):
    """Its folder, which is kept so that its kernels are compiled only once."""
    commit = COMMITS[version]
    folder = Path(ROOT, ".cache", commit)
    if not folder.exists():
        command = ["git", "archive", commit, "streambma", "schemas"]
        made = subprocess.run(command, cwd=ROOT, capture_output=True)
        if made.returncode:
            raise SystemExit(f"this needs the commit {commit}: {made.stderr.decode().strip()}")
        with tarfile.open(fileobj=io.BytesIO(made.stdout)) as archive:
            archive.extractall(folder, filter="data")
    for package, pin in DROPPED.get(version, {}).items():
        if not (folder / package).exists():
            install = [sys.executable, "-m", "pip", "install", "--quiet", "--target", folder]
            subprocess.run([*install, f"{package}=={pin}"], check=True)
    return folder
