from contextlib import closing

import pytest

from benchmarks.ros_harness import Ros


@pytest.fixture
def ros(tmp_path):
    with closing(Ros(tmp_path)) as ros:
        yield ros
    for process in ros.processes:
        assert "Traceback" not in process.output, process.output
