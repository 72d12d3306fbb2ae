"""The graph's nodes and the topics between them, relative to its namespace."""

NODES = ("rgbd_input", "segmentation", "camera_tracker", "object_tracker", "map_fusion")

FRAMES = "dynamic_slam/frames"
INSTANCES = "dynamic_slam/instances"
TRACKED_FRAMES = "dynamic_slam/tracked_frames"
SCENES = "dynamic_slam/scenes"
MODEL_VIEW = "dynamic_slam/model_view"
CAMERA_POSE = "dynamic_slam/camera_pose"
POSE_REPORT = "dynamic_slam/pose_report"
OBJECTS = "dynamic_slam/objects"
MOUNT_CORRECTION = "dynamic_slam/mount_correction"
EPOCH = "dynamic_slam/epoch"
FRAMES_PLAYED = "dynamic_slam/frames_played"
SNAPSHOT_REQUEST = "dynamic_slam/snapshot_request"


def environment_of(node: str) -> dict[str, str]:
    """A node that runs no kernels starts sooner without their compiler."""
    return {"NUMBA_DISABLE_JIT": "1"} if node in ("player", "segmentation") else {}
