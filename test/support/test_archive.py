import os
import resource
import signal
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dynamic_slam_ros.map_file import MapWriter, read_map
from dynamic_slam_ros.support.errors import InputError
from dynamic_slam_ros.support.spool import Spooled
from dynamic_slam_ros.support.spooled_table import SpooledTable


def noise(seed, size=50_000):
    return np.random.default_rng(seed).integers(0, 256, size, np.uint8)


def holds(path, arrays):
    with read_map(path) as stored:
        return set(stored) == {"dynamic_slam_version", *arrays} and all(
            np.array_equal(stored[name], array) for name, array in arrays.items()
        )


def test_a_later_save_writes_only_what_changed_and_the_file_does_not_grow(tmp_path):
    writer = MapWriter(tmp_path / "map.npz")
    arrays = {f"part/{index}": Spooled(noise(index)) for index in range(40)}
    writer.write(iter(arrays.items()))
    written = []
    for turn in range(100):
        arrays[f"part/{turn * 7 % 40}"] = Spooled(noise(100 + turn, 45_000 + 100 * turn))
        writer.write(iter(arrays.items()))
        written.append(writer.archive.bytes_written)
    assert sum(size > 60_000 for size in written) < 8  # when the gaps are closed
    assert writer.archive.path.stat().st_size < 1.25 * 40 * 55_000
    assert zipfile.ZipFile(writer.archive.path).testzip() is None
    with np.load(writer.archive.path) as plain:
        assert all(np.array_equal(plain[name], array.read()) for name, array in arrays.items())


@given(st.lists(st.dictionaries(st.sampled_from("abcde"), st.integers(0, 3000)), max_size=6))
def test_any_series_of_saves_reads_back(tmp_path_factory, saves):
    writer = MapWriter(tmp_path_factory.mktemp("series") / "map.npz")
    for sizes in saves:
        arrays = {name: noise(size, size) for name, size in sizes.items()}
        writer.write(iter(arrays.items()))
        assert holds(writer.archive.path, arrays)


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("shrinks", [False, True])
@pytest.mark.parametrize("fatal_write", range(3))
def test_a_kill_in_the_middle_of_any_write_leaves_the_last_save(
    tmp_path, caplog, fatal_write, shrinks
):
    writer = MapWriter(tmp_path / "map.npz")
    old = {"a": noise(0, 300_000), "b": noise(1)}
    if shrinks:
        writer.write(iter({"gone": noise(5, 900_000), **old}.items()))
    writer.write(iter(old.items()))
    if (child := os.fork()) == 0:
        whole, calls = os.pwrite, iter(range(9))

        def torn(file, data, offset):
            if next(calls) < fatal_write:
                return whole(file, data, offset)
            whole(file, data[:-5], offset)
            os.kill(os.getpid(), signal.SIGKILL)

        os.pwrite = torn
        writer.write(iter({"a": noise(2, 300_000), "b": noise(3)}.items()))
        os._exit(0)
    assert os.waitpid(child, 0)[1] == signal.SIGKILL
    assert holds(writer.archive.path, old)
    assert shrinks or "did not finish" in caplog.text


@pytest.mark.parametrize("in_place", [True, False])
def test_a_full_disk_leaves_the_last_save_and_says_so(tmp_path, in_place):
    writer, old, new = MapWriter(tmp_path / "map.npz"), {"a": noise(0)}, {"a": noise(1, 500_000)}
    writer.write(iter(old.items()))
    writer = writer if in_place else MapWriter(writer.archive.path)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, limits[1]))
    try:
        with pytest.raises(InputError, match="Free space.*still holds the last save"):
            writer.write(iter(new.items()))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert holds(writer.archive.path, old) and os.listdir(tmp_path) == ["map.npz"]
    writer.write(iter(new.items()))
    assert holds(writer.archive.path, new)


def test_a_reader_keeps_its_version_while_saves_go_on(tmp_path):
    writer = MapWriter(tmp_path / "map.npz")
    writer.write(iter([("a", noise(0))]))
    with read_map(writer.archive.path) as stored:
        for seed in (1, 2, 3):
            writer.write(iter([("a", noise(seed))]))
        assert np.array_equal(stored["a"], noise(0))
    assert holds(writer.archive.path, {"a": noise(3)})


@pytest.mark.parametrize("count", [0, 1, 499, 500, 1024, 2500])
def test_a_spooled_table_gives_back_its_rows(tmp_path, count):
    table, again = SpooledTable(np.dtype("i8")), SpooledTable(np.dtype("i8"))
    for number in range(count):
        table.append(number)
    MapWriter(tmp_path / "table.npz").write(table.export("rows"))
    with read_map(tmp_path / "table.npz") as stored:
        again.restore(stored, "rows")
    numbers, sample = list(range(count)), again.sample().tolist()
    assert again.rows().tolist() == numbers and again.last(600).tolist() == numbers[-600:]
    assert len(sample) <= 501 and sample[-1:] == numbers[-1:] and sample == sorted(set(sample))
    assert np.all(np.diff(sample) <= 1 + count // 250)
