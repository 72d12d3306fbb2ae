"""A user points at things and forgets them, on a graph of real processes. Needs ROS."""

import os
import signal
import sys
from pathlib import Path

import numpy as np
from geometry_msgs.msg import Point, PointStamped
from std_msgs.msg import Header
from visualization_msgs.msg import Marker

from dynamic_slam_ros import msg, names, srv
from dynamic_slam_ros.replay import Graph
from dynamic_slam_ros.sensors.messages import pose_of
from robot_side import Probe, start_replay


def pointing(graph, bag, out):
    """The camera stands still before three things. One has a box from the start."""
    boxes, probe = np.load(bag / "boxes.npy").tolist(), Probe()
    objects = probe.listen(msg.TrackedObjectArray, names.OBJECTS)
    markers = probe.listen(Marker, "dynamic_slam/object_markers")
    clicks = probe.create_publisher(PointStamped, "clicked_point", 1)
    track = "objects.track=" + ",".join(map(str, boxes[0]))
    parameters = start_replay(graph, bag, out, track, rate=0.3)

    def ids():
        return [item.id for item in objects[-1].objects] if objects else []

    def ask(**fields):
        return probe.call(srv.TrackObject, "dynamic_slam/track_object", **fields)

    probe.until(lambda: ids() == [1])
    assert ask(box=boxes[1]).id == 2
    probe.until(lambda: ids() == [1, 2] and any(marker.id == 2 for marker in markers))
    x, y, z = pose_of(objects[-1].objects[1].pose)[:3, 3].tolist()
    for refused in (ask(), ask(box=[1.0, 2.0]), ask(box=[900.0, 0.0, 990.0, 50.0])):
        assert not refused.success and refused.message

    assert probe.call(srv.ForgetObject, "dynamic_slam/forget_object", id=2).success
    assert not probe.call(srv.ForgetObject, "dynamic_slam/forget_object", id=2).success
    probe.until(lambda: ids() == [1] and any(m.action == Marker.DELETE for m in markers))
    clicks.publish(PointStamped(header=Header(frame_id="map"), point=Point(x=x, y=y, z=z)))
    probe.until(lambda: ids() == [1, 3])

    graph.processes["object_tracker"].send_signal(signal.SIGKILL)
    graph.processes["object_tracker"].wait()
    graph.start("object_tracker", parameters)
    probe.until(lambda: 3 not in ids())
    assert ask(box=boxes[2]).id == 4


if __name__ == "__main__":
    with Graph(os.environ) as processes:
        globals()[sys.argv[1]](processes, *map(Path, sys.argv[2:]))
