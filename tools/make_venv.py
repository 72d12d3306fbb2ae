"""`make_venv.py FOLDER [--needs-ros]` makes an empty virtual environment.

Under a sourced ROS it is made from the Python that ROS was built for, and sees the system's
packages, where ROS keeps those that it needs. It never changes them.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from set_up import SOURCED_ROS, apt


def main(folder: Path, needs_ros: bool) -> None:
    is_beside_ros = needs_ros or bool(SOURCED_ROS)
    python = python_of_ros() if is_beside_ros else sys.executable
    if not succeeds(python, "import sys; assert sys.version_info >= (3, 10)"):
        sys.exit(f"{python} is older than Python 3.10. Name another with `make PYTHON=...`.")
    if not succeeds(python, "import ensurepip"):
        apt("python3-venv")
    options = ["--system-site-packages"] if is_beside_ros else []
    if subprocess.run([python, "-m", "venv", *options, folder]).returncode:
        shutil.rmtree(folder, ignore_errors=True)  # or make would take it for whole
        sys.exit(f"{python} cannot make a virtual environment; its message above says why.")
    (folder / "COLCON_IGNORE").touch()


def python_of_ros() -> str:
    """The `python3` on the path may be Conda's or pyenv's."""
    for python in ("/usr/bin/python3", sys.executable):
        if os.path.exists(python) and succeeds(python, "import rclpy.node"):
            return python
    sys.exit(
        "No Python here can import rclpy. Source ROS first, as in `. /opt/ros/jazzy/setup.sh`, "
        "or name its Python with `make PYTHON=...`."
    )


def succeeds(python: str, code: str) -> bool:
    return subprocess.run([python, "-c", code], capture_output=True).returncode == 0


if __name__ == "__main__":
    main(Path(sys.argv[1]), needs_ros="--needs-ros" in sys.argv)
