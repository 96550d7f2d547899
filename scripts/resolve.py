"""Check that the dependencies resolve to wheels on every system, with no Qt binding among them.

Run by tox's environment `platforms`. It downloads no package.
"""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
#: The newest Python on each. The last Numba for an Intel Mac ends at 3.13.
NEWEST = {
    "x86_64-pc-windows-msvc": "3.14",
    "aarch64-apple-darwin": "3.14",
    "x86_64-apple-darwin": "3.13",
    "x86_64-manylinux_2_28": "3.14",
}
OLDEST = "3.11"


def fault(platform: str, python: str) -> str:
    command = [
        "uv",
        "pip",
        "compile",
        "--quiet",
        "--no-header",
        "--no-annotate",
        "--only-binary",
        ":all:",
        "-",
    ]
    command += ["--python-platform", platform, "--python-version", python]
    wanted = "\n".join(tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"])
    env = os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"}
    done = subprocess.run(command, input=wanted, env=env, capture_output=True, text=True, check=False)
    if done.returncode:
        return done.stderr
    return " ".join(re.findall(r"^(?:pyqt|pyside)\d.*", done.stdout, re.MULTILINE))


def main() -> int:
    faults = {
        (own, python): fault(own, python) for own, newest in NEWEST.items() for python in (OLDEST, newest)
    }
    for (platform, python), words in faults.items():
        print(f"{platform}, Python {python}: {words or 'wheels'}")
    return any(faults.values())


if __name__ == "__main__":
    sys.exit(main())
