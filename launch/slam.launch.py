"""The graph on a live robot."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction

from dynamic_slam_ros.nodes import launching
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    cameras = sorted(
        path.stem for path in (launching.share() / "config" / "cameras").glob("*.yaml")
    )
    switch = ["true", "false"]
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "camera", default_value="realsense", choices=cameras, description="Driver preset"
            ),
            *launching.common_arguments(),
            DeclareLaunchArgument(
                "use_sim_time", default_value="false", choices=switch, description="Follow /clock"
            ),
            DeclareLaunchArgument(
                "namespace", default_value="", description="Of the nodes and their topics"
            ),
            DeclareLaunchArgument(
                "frame_prefix", default_value="", description="Sets frames.prefix"
            ),
            DeclareLaunchArgument(
                "namespaced_tf",
                default_value="false",
                choices=switch,
                description="Use NAMESPACE/tf",
            ),
            DeclareLaunchArgument(
                "segmentation",
                default_value="true",
                choices=switch,
                description="False if it runs elsewhere",
            ),
            DeclareLaunchArgument(
                "map", default_value="", description="A saved slam_map.npz to start from"
            ),
            DeclareLaunchArgument(
                "localize",
                default_value="false",
                choices=switch,
                description="Leave that map as it is",
            ),
            OpaqueFunction(function=lambda context: _graph(context.launch_configurations)),
        ]
    )


def _graph(arguments: dict[str, str]) -> list[object]:
    launching.configured(arguments)
    use_sim_time = arguments["use_sim_time"] == "true"
    optional = {
        "frames.prefix": arguments["frame_prefix"],
        "state.load": arguments["map"],
        "tracking.localize_only": arguments["localize"] == "true",
    }
    parameters = {
        **launching.wiring(arguments),
        "preset_file": str(
            launching.share() / "config" / "cameras" / f"{arguments['camera']}.yaml"
        ),
        "use_sim_time": use_sim_time,
        **{key: value for key, value in optional.items() if value},
    }
    remappings = (
        [("/tf", "tf"), ("/tf_static", "tf_static")] if arguments["namespaced_tf"] == "true" else []
    )
    options = {"namespace": arguments["namespace"], "remappings": remappings}
    skipped = () if arguments["segmentation"] == "true" else ("segmentation",)
    return launching.slam_nodes(parameters, skipped, **options) + launching.rviz(
        arguments, parameters, **options
    )
