import ast
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_launch_files_need_none_of_the_nodes_libraries():
    """`ros2 launch` runs them in the system's Python, which has only NumPy and YAML."""
    files = [*ROOT.glob("launch/*.py"), ROOT / "dynamic_slam_ros" / "nodes" / "launching.py"]
    imports = [
        ast.unparse(node)
        for path in files
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("dynamic_slam_ros")
    ]
    script = [line for line in imports if "launching" not in line]
    script += ["Config.load()", "import sys; print(*sys.modules)"]
    loaded = subprocess.check_output([sys.executable, "-c", "\n".join(script)], cwd=ROOT, text=True)
    assert "yaml" in loaded.split()
    assert not {"cv2", "gtsam", "numba", "rosbags", "scipy", "tqdm", "trimesh"} & {*loaded.split()}
