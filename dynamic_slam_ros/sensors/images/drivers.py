"""The topics of the common camera drivers, which differ by release and by launch argument."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Driver:
    """Its preset in `config/cameras/` names the first of its `streams`."""

    streams: tuple[tuple[str, str], ...]  # colour and depth topics that go together, the best first
    start_advice: str = ""  # for when it is silent
    tf_advice: str = ""  # for when it publishes a transform that is another's


def _streams(
    namespaces: tuple[str, ...], colors: tuple[str, ...], depths: tuple[str, ...]
) -> tuple[tuple[str, str], ...]:
    return tuple(
        (namespace + color, namespace + depth)
        for namespace in namespaces
        for color in colors
        for depth in depths
    )


DRIVERS = {
    "realsense": Driver(
        _streams(
            ("camera/camera/", "camera/"),
            ("color/image_raw", "color/image_rect_raw"),  # the second is a D405's
            ("aligned_depth_to_color/image_raw", "depth/image_rect_raw"),
        )
    ),
    "zed": Driver(
        _streams(
            tuple(f"{model}/zed_node/" for model in ("zed", "zedm", "zed2", "zed2i", "zedx")),
            ("rgb/color/rect/image", "rgb/image_rect_color"),  # from wrapper 5.1, and before it
            ("depth/depth_registered",),
        ),
        tf_advice="Start the ZED wrapper with publish_map_tf:=false, or with publish_tf:=false "
        "if the robot has odometry of its own.",
    ),
    "azure_kinect": Driver(
        _streams(("", "k4a/"), ("rgb/image_raw",), ("depth_to_rgb/image_raw", "depth/image_raw")),
        start_advice="The driver needs color_enabled:=true.",
    ),
    "oak": Driver(
        _streams(("oak/",), ("rgb/image_raw",), ("stereo/image_raw",))
        + _streams(("camera/", "camera/camera/"), ("color/image_raw",), ("depth/image_rect_raw",))
    ),
    "orbbec": Driver(_streams(("camera/",), ("color/image_raw",), ("depth/image_raw",))),
    "gazebo": Driver(
        _streams(("rgbd_camera/", "camera/"), ("image",), ("depth_image",))
        + _streams(("camera/",), ("image_raw",), ("depth/image_raw",))  # Gazebo Classic
    ),
}


def driver_for(color_topic: str, depth_topic: str) -> Driver:
    """The driver whose preset names these topics. Topics of the user's own have no alternatives."""
    streams = color_topic, depth_topic
    known = (driver for driver in DRIVERS.values() if driver.streams[0] == streams)
    return next(known, Driver((streams,)))
