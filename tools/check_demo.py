"""`check_demo.py FOLDER` fails unless the demo went through the nodes, and went well."""

import json
import sys
from pathlib import Path

_LARGEST_ATE = 0.01  # metres


def main(folder: Path) -> None:
    summary = json.loads((folder / "summary.json").read_text())
    restarts, ate = summary["counts"].get("restarts"), summary["errors"]["ate_rmse_m"]
    if restarts is None:
        sys.exit("The demo ran without ROS 2.")
    if restarts or ate >= _LARGEST_ATE:
        sys.exit(f"The demo had {restarts} restarts and an ATE of {100 * ate:.2f} cm.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
