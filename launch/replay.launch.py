"""The graph on a bag or a TUM-layout folder. Without RViz it saves and ends with the recording."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown

from dynamic_slam_ros.nodes import launching
from dynamic_slam_ros.replay import graph_parameters
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "bag", description="A ROS 2 or ROS 1 bag, or a TUM-layout folder"
            ),
            DeclareLaunchArgument("rate", default_value="1.0", description="Speed of playback"),
            *launching.common_arguments(),
            OpaqueFunction(function=lambda context: _graph(context.launch_configurations)),
        ]
    )


def _graph(arguments: dict[str, str]) -> list[object]:
    shared = launching.wiring(arguments)
    own, player = graph_parameters(
        Path(arguments["bag"]).expanduser(), launching.configured(arguments), None
    )
    ending = (
        {}
        if arguments["rviz"] == "true"
        else {"on_exit": [Shutdown(reason="the recording has ended")]}
    )
    return [
        *launching.slam_nodes({**shared, **own}),
        launching.node("player", {**shared, **player, "rate": float(arguments["rate"])}, **ending),
        *launching.rviz(arguments, {"use_sim_time": True}),
    ]
