"""Re-exports released modules at the import paths that they had in release 0.1.0."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_PACKAGE = "dynamic_slam_ros."

# One table instead of a stub file at each old path, which would fill the folders again.
NEW_PATH_OF = {
    "geometry.alignment": "vision.alignment",
    "geometry.clusters": "vision.clusters",
    "geometry.consensus": "vision.consensus",
    "geometry.features": "vision.features",
    "geometry.frame": "values.frame",
    "geometry.pyramid": "vision.pyramid",
    "geometry.results": "values.results",
    "geometry.sampling": "vision.sampling",
    "sensors.bag_recording": "sensors.recordings.bag_recording",
    "sensors.bag_writer": "sensors.recordings.bag_writer",
    "sensors.decoding": "sensors.images.decoding",
    "sensors.folder_recording": "sensors.recordings.folder_recording",
    "sensors.playback": "sensors.recordings.playback",
    "sensors.recording": "sensors.recordings.recording",
    "tracking.keyframes": "tracking.back_end.keyframes",
    "tracking.method": "tracking.methods.base",
    "tracking.motion_model": "tracking.front_end.motion_model",
    "tracking.observation": "tracking.front_end.observation",
    "tracking.scene_memory": "tracking.front_end.scene_memory",
    "tracking.seeding": "tracking.front_end.seeding",
    "tracking.shutter": "tracking.front_end.rolling_shutter",
    "tracking.static_scores": "tracking.front_end.static_scores",
}


class _OldPathFinder(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        is_old_path = name.startswith(_PACKAGE) and name.removeprefix(_PACKAGE) in NEW_PATH_OF
        return ModuleSpec(name, self) if is_old_path else None

    def exec_module(self, module: ModuleType) -> None:
        """Python hands the importer whatever `sys.modules` holds afterwards."""
        new_path = NEW_PATH_OF[module.__name__.removeprefix(_PACKAGE)]
        sys.modules[module.__name__] = import_module(_PACKAGE + new_path)


def keep_old_import_paths() -> None:
    sys.meta_path.append(_OldPathFinder())
