import hashlib
import http.server
import logging
import socket
import threading
from functools import partial
from itertools import islice

import cv2
import numpy as np
import pytest
import torch
from PIL import Image
from safetensors.torch import save_file
from torchvision.models import detection
from torchvision.ops import MultiScaleRoIAlign

import drivers
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.segmentation import coco_weights, segmenter
from dynamic_slam_ros.segmentation.mask_rcnn import CLASSES, MaskRcnnSegmenter, load_network
from dynamic_slam_ros.segmentation.settings import SegmentationSettings
from dynamic_slam_ros.sensors.recordings import bag_writer as msg
from dynamic_slam_ros.support.errors import InputError
from dynamic_slam_ros.tracking.front_end.mask_propagation import snap_to_depth
from dynamic_slam_ros.values.frame import Frame
from helpers import opened, run, write_folder


def create(backend, path="", names=None):
    return segmenter.create_segmenter(SegmentationSettings(backend, str(path)), names or {})


def overlap(a, b):
    return (a & b).sum() / (a | b).sum()


def patches(rng):
    """A red patch that stands for a person and a blue one for a cup, in a wide image."""
    color, masks = rng.integers(90, 130, (64, 96, 3), np.uint8), np.zeros((2, 64, 96), np.uint8)
    for mask, half, paint in zip(
        masks, rng.permutation(2), ((230, 30, 30), (30, 30, 230)), strict=True
    ):
        cv2.circle(
            mask,
            (48 * int(half) + int(rng.integers(18, 30)), int(rng.integers(18, 46))),
            int(rng.integers(11, 16)),
            1,
            -1,
        )
        color[mask > 0] = paint
    return color, masks


def small_trained_network():
    torch.manual_seed(0)
    nn, rng = torch.nn, np.random.default_rng(0)
    backbone = nn.Sequential(
        nn.Conv2d(3, 16, 5, 2, 2),
        nn.ReLU(),
        nn.Conv2d(16, 16, 5, 2, 2),
        nn.ReLU(),
        nn.Conv2d(16, 16, 3, 1, 2, 2),
        nn.ReLU(),
    )
    backbone.out_channels = 16
    network = detection.MaskRCNN(
        backbone,
        min_size=48,
        max_size=96,
        rpn_anchor_generator=detection.rpn.AnchorGenerator(((20,),), ((1.0,),)),
        rpn_post_nms_top_n_train=40,
        box_batch_size_per_image=32,
        box_roi_pool=MultiScaleRoIAlign(["0"], 5, 2),
        box_head=detection.faster_rcnn.TwoMLPHead(16 * 25, 64),
        box_predictor=detection.faster_rcnn.FastRCNNPredictor(64, len(CLASSES)),
        mask_roi_pool=MultiScaleRoIAlign(["0"], 7, 2),
        mask_head=detection.mask_rcnn.MaskRCNNHeads(16, (16,), 1),
        mask_predictor=detection.mask_rcnn.MaskRCNNPredictor(16, 16, len(CLASSES)),
    )
    optimiser = torch.optim.Adam(network.parameters(), 3e-3)
    for _ in range(350):
        color, masks = patches(rng)
        boxes = [(x, y, x + w, y + h) for x, y, w, h in map(cv2.boundingRect, masks)]
        target = {
            "boxes": torch.tensor(boxes).float(),
            "labels": torch.tensor([1, 47]),
            "masks": torch.tensor(masks),
        }
        optimiser.zero_grad()
        sum(network([torch.tensor(color).permute(2, 0, 1) / 255], [target]).values()).backward()
        optimiser.step()
    return network


def test_mask_rcnn_gives_the_right_masks_and_names():
    color, masks = patches(np.random.default_rng(99))
    found = MaskRcnnSegmenter(small_trained_network(), 0.5).segment(
        Frame(7, Camera(96, 64, 1, 1, 0, 0), color, None)
    )
    assert found.stamp == 7
    assert overlap(found.of_classes(["person"]), masks[0] > 0) > 0.65
    assert overlap(found.of_classes(["cup"]), masks[1] > 0) > 0.65


def test_torchvisions_own_state_dict_loads_and_a_cut_one_does_not(tmp_path):
    weights = detection.maskrcnn_resnet50_fpn(weights=None, weights_backbone=None).state_dict()
    torch.save(weights, tmp_path / "weights.pth")
    save_file(weights, tmp_path / "weights.safetensors")
    key = "roi_heads.mask_predictor.mask_fcn_logits.weight"
    for path in tmp_path.iterdir():
        assert torch.equal(load_network(path).state_dict()[key], weights[key])
        path.write_bytes(path.read_bytes()[:100_000])
        with pytest.raises(InputError, match="not a whole state dict"):
            create("maskrcnn", path)
    assert detection.MaskRCNN_ResNet50_FPN_Weights.COCO_V1.url == coco_weights.URL


def test_weights_never_run_code(tmp_path):
    class Toucher:
        def __reduce__(self):
            return open, (str(tmp_path / "touched"), "w")

    torch.save({"weight": Toucher()}, tmp_path / "weights.pth")
    with pytest.raises(InputError):
        load_network(tmp_path / "weights.pth")
    assert not (tmp_path / "touched").exists()


def test_a_download_is_checked_and_cached(tmp_path, monkeypatch):
    monkeypatch.setenv("TORCH_HOME", str(tmp_path / "torch"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    name = f"net-{hashlib.sha256(b'weights').hexdigest()[:8]}.pth"
    for file in (name, "net-00000000.pth"):
        (tmp_path / file).write_bytes(b"weights")
    with http.server.HTTPServer(
        ("127.0.0.1", 0), partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    ) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/"
        assert coco_weights.coco_weights(url + name).read_bytes() == b"weights"
        with pytest.raises(InputError, match="checksum"):
            coco_weights.coco_weights(url + "net-00000000.pth")
        server.shutdown()
    assert (
        coco_weights.coco_weights(url + name) == tmp_path / "torch" / "hub" / "checkpoints" / name
    )


def test_auto_gives_up_on_a_silent_server_with_one_line(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("TORCH_HOME", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.create_server(("127.0.0.1", 0)) as silent, caplog.at_level(logging.WARNING):
        url = f"http://127.0.0.1:{silent.getsockname()[1]}/net-00.pth"
        monkeypatch.setattr(segmenter, "coco_weights", partial(coco_weights.coco_weights, url))
        monkeypatch.setattr(segmenter, "DEFAULT_HUB_MODEL", str(tmp_path))
        assert create("auto") is None
    assert len(caplog.records) == 1 and "motion only" in caplog.text


def test_litert_finds_real_people(data, tmp_path):
    model = data / "models" / "deeplabv3_mnv2_dm05_pascal_quant.tflite"
    recording = opened(data / "bonn_crowd")
    frame = next(islice(recording.frames(), 340, None))
    reference = cv2.imread(
        str(data / "bonn_crowd" / "people" / f"{recording.image_names[frame.stamp]}.png"), 0
    )
    people = create("litert", model).segment(frame).of_classes(["person"])
    assert overlap(cv2.resize(people.view(np.uint8), (640, 480)) > 0, reference > 0) > 0.8
    (tmp_path / "cut.tflite").write_bytes(model.read_bytes()[:5000])
    with pytest.raises(InputError, match="not a whole LiteRT model"):
        create("litert", tmp_path / "cut.tflite")


@pytest.mark.parametrize("kind", ["16 bits", "palette"])
def test_mask_files_are_found_by_the_images_names(people_scene, people_shots, tmp_path, kind):
    recording = opened(write_folder(tmp_path / "clip", people_scene.camera, people_shots[:2]))
    ids, value = np.zeros(people_scene.camera.shape, np.uint16), 700 if kind == "16 bits" else 7
    ids[10:50, 20:90] = value
    image = Image.fromarray(ids if kind == "16 bits" else ids.astype(np.uint8))
    if kind == "palette":
        image.putpalette(list(range(255, -1, -1)) * 3)
    image.save(tmp_path / "0001.png")
    (tmp_path / "classes.yaml").write_text(f"{value}: teddy bear\n")
    first, second = map(
        create("files", tmp_path, recording.image_names).segment, recording.frames()
    )
    assert first is None and np.array_equal(second.of_classes(["teddy bear"]), ids > 0)


def test_masks_on_a_topic_name_the_objects_and_names_stay_text(
    robot_scene, short_robot_bag, tmp_path
):
    frames = list(opened(short_robot_bag).frames())[:10]
    entries = drivers.messages_of(robot_scene.camera, frames)
    for frame, file in zip(frames, sorted((short_robot_bag / "masks").glob("*.png")), strict=False):
        entries.append(
            (
                "/masks",
                frame.stamp,
                msg.image(msg.header(frame.stamp, ""), cv2.imread(str(file), 0), "mono8"),
            )
        )
    (tmp_path / "classes.yaml").write_text("1: <b>box</b>\n2: person\n3: person\n")
    summary = run(
        drivers.write_bag(tmp_path / "bag", entries),
        tmp_path,
        "segmentation.backend=topic",
        f"segmentation.path={tmp_path}",
    )
    assert [entry["class"] for entry in summary["objects"].values()] == ["<b>box</b>"]
    report = (tmp_path / "report.html").read_text()
    assert "&lt;b&gt;box" in report and "<b>box" not in report


def test_a_mask_loses_what_leaked_onto_the_background():
    depth, labels = np.full((60, 60), 3, np.float32), np.zeros((60, 60), np.uint8)
    depth[10:50, 10:45], labels[8:53, 10:50] = 1, 1
    assert np.array_equal(snap_to_depth(labels, depth) > 0, depth == 1)
