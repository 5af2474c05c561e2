"""numba's cache must not outlive the source that was compiled into a kernel."""

import subprocess
import sys

HEAD = "from streambma.inference.kernels.jit import ordered\n"
FILES = {
    "constants.py": "STEP = 1\n",
    "kernels/inner.py": f"{HEAD}@ordered\ndef inner():\n    return 10\n",
    "kernels/outer.py": f"{HEAD}from own import constants\nfrom own.kernels.inner import inner\n"
    "@ordered\ndef outer():\n    return inner() + constants.STEP\n",
}
PROGRAM = "from own.kernels.outer import outer; print(outer(), len(outer.stats.cache_hits))"


def test_a_kernel_is_compiled_again_once_a_neighbour_or_an_imported_constant_changes(tmp_path):
    def run_after(name=None, old="", new=""):
        if name:
            (tmp_path / "own" / name).write_text(FILES[name].replace(old, new))
        command = [sys.executable, "-B", "-c", PROGRAM]
        return subprocess.check_output(command, cwd=tmp_path, text=True).split()

    (tmp_path / "own" / "kernels").mkdir(parents=True)
    for name, text in FILES.items():
        (tmp_path / "own" / name).write_text(text)
    assert run_after() == ["11", "0"]
    assert run_after() == ["11", "1"]
    assert run_after("kernels/inner.py", "10", "20") == ["21", "0"]
    assert run_after("constants.py", "1", "2") == ["22", "0"]
