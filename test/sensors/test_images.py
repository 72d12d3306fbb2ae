"""Whatever a driver sends gives the frames and the trajectory of clean input."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import drivers
from drivers import COLOR_FRAME, COLORS, DEPTHS, messages_of, write_bag
from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.geometry.lens import Lens
from dynamic_slam_ros.sensors.images.decoding import decode_color, decode_depth
from dynamic_slam_ros.sensors.images.rvl import decode_rvl
from dynamic_slam_ros.sensors.recordings import bag_writer as msg
from dynamic_slam_ros.sensors.recordings.bag_storage import Bag
from dynamic_slam_ros.simulation.recorder import Shot
from dynamic_slam_ros.simulation.renderer import Renderer
from dynamic_slam_ros.support.errors import DamagedImage, InputError
from helpers import frames_of, opened, processed

SAME_PLACE = np.eye(4)


@pytest.fixture(scope="module")
def clip(people_shots):
    return people_shots[:10]


@pytest.fixture(scope="module")
def clean(people_scene, clip):
    return processed(frames_of(people_scene, clip), "mapping.voxel_size=0.05")[0].log.corrected()


@pytest.fixture(scope="module")
def view(people_scene):
    renderer = Renderer(people_scene.scenery, [])
    return lambda camera, offset=SAME_PLACE: renderer.render(
        camera, people_scene.camera_motion(0) @ offset, 0
    )


def first_frame(tmp_path, color, depth, lens, extra=(), depth_frame=COLOR_FRAME, topic="image_raw"):
    head = msg.header(10**9, COLOR_FRAME)
    entries = [
        (f"/color/{topic}", 1, COLORS["rgb8"](head, color)),
        ("/depth/image_raw", 1, DEPTHS["32FC1"](msg.header(10**9, depth_frame), depth)),
        ("/color/camera_info", 1, msg.camera_info(head, lens)),
    ]
    return next(opened(write_bag(tmp_path / "bag", [*entries, *extra])).frames())


def assert_shows(frame, expected):
    known = frame.depth > 0
    assert known.mean() > 0.85
    assert (
        np.mean(np.abs(frame.depth - expected.depth)[known] < 0.01 * expected.depth[known]) > 0.95
    )
    assert np.abs(frame.color.astype(int) - expected.color)[known].mean() < 4


@pytest.mark.parametrize(
    "color, depth", [(name, "16UC1") for name in COLORS] + [("rgb8", name) for name in DEPTHS]
)
def test_every_encoding_gives_the_same_trajectory(
    people_scene, clip, clean, tmp_path, color, depth
):
    bag = write_bag(
        tmp_path / "bag", messages_of(people_scene.camera, clip, COLORS[color], DEPTHS[depth])
    )
    frames = list(opened(bag).frames())
    assert np.abs(frames[0].depth - clip[0].depth).max() < 0.004
    assert color == "mono8" or np.abs(frames[0].color.astype(int) - clip[0].color).mean() < 3
    trajectory = processed(frames, "mapping.voxel_size=0.05")[0].log.corrected()
    assert trajectory.stamps == clean.stamps
    assert np.linalg.norm(trajectory.positions - clean.positions, axis=1).max() < 0.005


@given(arrays(np.uint16, array_shapes(min_dims=2, max_dims=2, max_side=12)))
def test_rvl_gives_back_any_image(values):
    assert np.array_equal(decode_rvl(np.frombuffer(drivers.rvl(values), np.uint8)), values)


@given(
    st.binary(max_size=60),
    st.sampled_from(["16UC1; compressedDepth rvl", "32FC1; compressedDepth png"]),
)
def test_garbage_is_a_damaged_image_or_an_image(data, description):
    message = msg.compressed_image(
        msg.header(0, ""), description, bytes(12) + b"\3\0\0\0\2\0\0\0" + data
    )
    try:
        assert decode_depth(message).shape == (2, 3)
    except DamagedImage as error:
        assert str(error)


def test_a_real_robots_images_agree_across_transports(data):
    def images(name):
        bag = Bag(data / "bags" / "spot_images" / f"{name}.bag")
        return {
            record.topic.split("/image")[0]: record.decode() for record in bag.records(bag.topics)
        }

    raw, packed, depths = images("raw"), images("compressed"), images("compressedDepth")
    depth = decode_depth(raw["/spot/depth/frontleft"])
    assert depth.any() and all(
        np.array_equal(decode_depth(other["/spot/depth/frontleft"]), depth)
        for other in (packed, depths)
    )
    for camera in ("/spot/camera/hand_color", "/spot/camera/frontleft"):
        exact, lossy = (cv2.blur(decode_color(source[camera]), (9, 9)) for source in (raw, packed))
        assert np.abs(exact.astype(int) - lossy).mean() < 1


@pytest.mark.parametrize("width, height", [(848, 480), (1280, 720), (1920, 1080), (424, 240)])
def test_other_sizes_with_smaller_depth(view, tmp_path, width, height):
    camera = Camera(width, height, 0.7 * width, 0.7 * width, width / 2, height / 2)
    frame = first_frame(tmp_path, view(camera).color, view(camera.halved()).depth, Lens(camera))
    assert frame.depth.size <= 640 * 480
    assert_shows(frame, view(frame.camera))


@pytest.mark.parametrize(
    "distortion",
    [(0.2, -0.3, 0.004, -0.003, 0.1), (0.6, -0.2, 0.001, 0.001, 0.05, 0.4, -0.1, 0.02)],
)
def test_distortion_is_undone_unless_the_topic_is_rectified(
    people_scene, view, tmp_path, distortion
):
    camera = people_scene.camera
    grid = np.dstack(np.indices(camera.shape)[::-1]).astype(np.float32)
    rays = cv2.undistortPoints(
        grid.reshape(-1, 1, 2), camera.matrix, np.array(distortion), P=camera.matrix
    ).reshape(grid.shape)
    perfect = view(camera)
    color = cv2.remap(perfect.color, rays, None, cv2.INTER_CUBIC)
    depth = cv2.remap(perfect.depth, rays, None, cv2.INTER_NEAREST)
    assert_shows(first_frame(tmp_path / "raw", color, depth, Lens(camera, distortion)), perfect)
    assert_shows(
        first_frame(
            tmp_path / "rect",
            perfect.color,
            perfect.depth,
            Lens(camera, distortion),
            topic="image_rect",
        ),
        perfect,
    )


def test_unaligned_depth_is_registered_through_tf(people_scene, view, tmp_path):
    camera = people_scene.camera
    own = Camera(256, 192, 170.0, 170.0, 130.0, 95.0)
    offset = se3.from_xyz_rpy(0.06, 0, 0, 0.03)
    info = ("/depth/camera_info", 1, msg.camera_info(msg.header(0, "depth_optical"), Lens(own)))
    link = ("/tf_static", 1, msg.transforms(0, [(COLOR_FRAME, "depth_optical", offset)]))
    images = view(camera).color, view(own, offset).depth, Lens(camera)
    assert_shows(
        first_frame(tmp_path / "linked", *images, [info, link], "depth_optical"), view(camera)
    )
    with pytest.raises(InputError, match="TF does not connect"):
        first_frame(tmp_path / "apart", *images, [info], "depth_optical")


@pytest.mark.parametrize(
    "options, cause",
    [
        (
            {
                "depth": drivers.compressed(
                    "16UC1; jpeg compressed", lambda d: drivers.file(".jpg", d.astype("u1"))
                )
            },
            "JPEG",
        ),
        ({"color": drivers.raw("32FC3", lambda c: c.astype("f4"))}, "32FC3"),
        ({"depth": drivers.raw("16UC1", lambda d: drivers.millimetres(d[:, :200]))}, "200x240"),
    ],
)
def test_what_cannot_be_used_is_refused_with_the_reason(
    people_scene, clip, tmp_path, options, cause
):
    with pytest.raises(InputError, match=cause):
        list(
            opened(
                write_bag(tmp_path / "bag", messages_of(people_scene.camera, clip, **options))
            ).frames()
        )


def test_an_image_beyond_the_limit_is_refused(tmp_path):
    shots = [
        Shot(i, np.zeros((100, 5000, 3), "u1"), np.zeros((100, 5000), "f4"), None) for i in range(2)
    ]
    with pytest.raises(InputError, match="4096"):
        list(
            opened(
                write_bag(tmp_path / "bag", messages_of(Camera(5000, 100, 1, 1, 0, 0), shots))
            ).frames()
        )


def test_an_implausible_scale_is_called_out_and_can_be_set(people_scene, clip, tmp_path, caplog):
    bag = write_bag(
        tmp_path / "bag",
        messages_of(people_scene.camera, clip, depth=drivers.raw("32FC1", lambda d: d * 1000)),
    )
    next(opened(bag).frames())
    assert "input.depth_scale" in caplog.text
    assert np.allclose(
        next(opened(bag, "input.depth_scale=1000").frames()).depth, clip[0].depth, atol=1e-5
    )


def test_a_short_image_is_skipped_and_counted(people_scene, clip, tmp_path):
    entries = messages_of(people_scene.camera, clip)
    entries[0] = (*entries[0][:2], replace(entries[0][2], data=entries[0][2].data[:99]))
    recording = opened(write_bag(tmp_path / "bag", entries))
    assert len(list(recording.frames())) == len(clip) - 1
    assert recording.tally.counts["skipped_images"] == 1
