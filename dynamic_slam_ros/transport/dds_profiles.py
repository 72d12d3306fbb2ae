"""Settings for Fast DDS, as environment variables. Other middleware ignores them."""

import os
from pathlib import Path

_OLD, _NEW = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"
_VARIABLE = _OLD if os.environ.get("ROS_DISTRO") in ("humble", "iron", "jazzy") else _NEW
_FOLDER = Path(__file__).parent

LARGE_IMAGE_PROFILE = {_VARIABLE: str(_FOLDER / "large_images.xml")}


def hasten_discovery() -> None:
    """Call it before ROS starts. A profile of the user's is left in force."""
    is_named = os.environ.get(_OLD) or os.environ.get(_NEW)
    if not is_named and not any(Path().glob("DEFAULT_FAST*_PROFILES.xml")):
        os.environ[_VARIABLE] = str(_FOLDER / "quick_discovery.xml")
