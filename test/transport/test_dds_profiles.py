from pathlib import Path
from types import SimpleNamespace

import pytest

from dynamic_slam_ros.transport import dds_profiles
from dynamic_slam_ros.transport.dds_profiles import hasten_discovery


@pytest.fixture
def environment(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(dds_profiles, "os", SimpleNamespace(environ={}))
    return dds_profiles.os.environ


def test_nodes_announce_themselves_often(environment):
    hasten_discovery()
    (profile,) = environment.values()
    assert "<leaseAnnouncement>" in Path(profile).read_text()


@pytest.mark.parametrize("name", ["FASTDDS", "FASTRTPS"])
def test_a_profile_of_the_users_stays_in_force(environment, name):
    environment[f"{name}_DEFAULT_PROFILES_FILE"] = "mine.xml"
    hasten_discovery()
    assert list(environment.values()) == ["mine.xml"]

    environment.clear()
    Path(f"DEFAULT_{name}_PROFILES.xml").touch()
    hasten_discovery()
    assert not environment
