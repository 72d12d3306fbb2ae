import numpy as np

from dynamic_slam_ros.tracking.back_end.place_index import PlaceIndex
from dynamic_slam_ros.vision.features import Features


def features(bits):
    descriptors = np.packbits(bits, axis=1).view(np.uint64)
    return Features(np.zeros((len(bits), 2), "f4"), np.zeros((len(bits), 3), "f4"), descriptors)


def test_a_place_is_found_from_a_fifth_of_its_features_with_flipped_bits():
    rng, index = np.random.default_rng(0), PlaceIndex()
    places = rng.random((300, 200, 256)) < 0.5
    for number, bits in enumerate(places):
        index.add(number, features(bits))
    everywhere = np.ones(300, bool)
    for number in rng.integers(300, size=20):
        seen = rng.random((200, 256)) < 0.5
        seen[:40] = places[number, :40] ^ (rng.random((40, 256)) < 0.12)
        assert index.query(features(seen), everywhere, 3) == [number]
        assert index.query(features(seen), np.arange(300) != number, 3) == []
        assert index.query(features(seen), everywhere[:number], 3) == []  # as for a snapshot


def test_a_corner_that_is_everywhere_does_not_hide_an_old_place():
    rng, index = np.random.default_rng(0), PlaceIndex()
    places = rng.random((400, 200, 256)) < 0.5
    places[1:, :190] = places[1, :190]
    for number, bits in enumerate(places):
        index.add(number, features(bits))
    seen = np.concatenate([places[1, :190], places[0, :10]])
    assert index.query(features(seen), np.ones(400, bool), 3) == [0]
