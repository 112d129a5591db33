from itertools import chain, groupby, zip_longest

import pytest
from hypothesis import settings

from benchmarks.rooms import DATA
from vlc_localization.cli.main import main

# They start first, or one of them would end the run alone, with the other cores idle.
LONG_FILES = "test_installation", "test_tracker", "test_scoreboard", "test_docs", "test_layout"

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "cli" in item.fixturenames:
            item.add_marker("command")
    items[:] = ros_files_among_the_others(items)


def ros_files_among_the_others(items):
    """The ROS tests mostly wait, so the cores stay busy only if other tests run beside them."""
    files = [list(tests) for _, tests in groupby(items, lambda item: item.path)]
    ros = [tests for tests in files if tests[0].path.parent.name == "ros"]
    others = [tests for tests in files if tests[0].path.parent.name != "ros"]
    others.sort(key=lambda tests: tests[0].path.stem not in LONG_FILES)
    return [test for pair in zip_longest(ros, others, fillvalue=[]) for test in chain(*pair)]


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        pytest.skip(f"no measured data in {DATA}; set VLC_DATA_DIR")
    return DATA


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs vlc-loc in an empty folder, checks its exit status, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as exit:
            code = exit.code
        printed = capsys.readouterr()
        assert code == status, printed.err
        return printed

    return run
