"""What a release wrote is evidence, and is never edited or made again.

The folders outside release/ are opened by the tests of the code that reads each format.
"""

import hashlib

import pytest

from tests.release.recorded import FIXTURES

CHECKSUMS = {
    "release/d225e40": "fe7427898a912376c98417e0fdb699b0",
    "release/fa92d49": "7fef180b91d031d517c747fcce29fbf2",
    "saved-courses/format-1": "13401101be0f261516db45ecf9656988",
    "saved-courses/format-2": "f7d46e22cb4a3621cd8fd1fbc1e74823",
    "saved-models/format-1": "6042d7caf56757bf8c6601160b98de39",
    "schemas/0.1.0": "a13518b3891ed5a37b3b2cff3b469802",
    "schemas/0.2.0": "a858b204d54a27e76fcfb2dc530963ab",
    "state/format-1": "5726e46d119b9dbc09608c00785b8069",
    "state/format-2": "9e8ed223e2dbff3fa52aa3759fa801ce",
    "state/format-3": "b2b85b087033a25d4bd98b77726ccf77",
}


def checksum(folder):
    files = {
        path.relative_to(folder).as_posix(): path for path in folder.rglob("*") if path.is_file()
    }
    lines = (f"{hashlib.sha256(files[n].read_bytes()).hexdigest()}  {n}\n" for n in sorted(files))
    return hashlib.sha256("".join(lines).encode()).hexdigest()[:32]


@pytest.mark.parametrize("folder", CHECKSUMS)
def test_a_released_fixture_is_unchanged(folder):
    assert checksum(FIXTURES / folder) == CHECKSUMS[folder], "restore the folder from git"
