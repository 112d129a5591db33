"""The ways to install, each from a copy of the tracked files. They need the package index."""

import os
import shutil
import subprocess
import sys
from zipfile import ZipFile

import pytest

from benchmarks.rooms import ROOT

WITHOUT_ROS = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def run(*command, cwd, env=WITHOUT_ROS):
    result = subprocess.run(
        list(map(str, command)), cwd=cwd, env=env, capture_output=True, text=True, timeout=900
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture
def copy(tmp_path):
    folder = tmp_path / "src" / "vlc_localization"
    shutil.copytree(
        ROOT,
        folder,
        ignore=shutil.ignore_patterns(
            ".*", "build", "install", "log", "dist", "__pycache__", "*.egg-info"
        ),
    )
    return folder


def contents(wheel):
    with ZipFile(wheel) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@pytest.mark.slow
def test_pip_installs_from_a_wheel_an_sdist_and_git(copy, tmp_path):
    who = (
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.invalid",
        "-c",
        "commit.gpgsign=false",
    )
    for step in (("init",), ("add", "."), (*who, "commit", "-m", "All")):
        run("git", *step, cwd=copy)
    # `build` makes the wheel from the sdist, as pip would.
    run(sys.executable, "-m", "build", "-o", "dist", copy, cwd=tmp_path)
    pip = (sys.executable, "-m", "pip")
    run(*pip, "wheel", "--no-deps", "-w", "from_git", f"git+{copy.as_uri()}", cwd=tmp_path)
    (wheel,), (from_git,) = tmp_path.glob("dist/*.whl"), tmp_path.glob("from_git/*.whl")
    assert contents(wheel) == contents(from_git), "so what works for one works for all"

    run(sys.executable, "-m", "venv", "--without-pip", "venv", cwd=tmp_path)
    run(*pip, "--python", "venv", "install", "--no-cache-dir", "--no-compile", wheel, cwd=tmp_path)
    command = tmp_path / "venv/bin/vlc-loc"
    (tmp_path / "lamps.csv").write_text("id,x,y,z\n1,0,0,3\n")
    assert "floor plan" in run(command, "check", "rooms", cwd=tmp_path)
    run(command, "simulate", "paper_room", "-o", "log.csv", "--duration", 1, cwd=tmp_path)
    run(command, "locate", "paper_room", "log.csv", "-o", "fixes.csv", cwd=tmp_path)
    assert "100.0% (20 of 20" in run(command, "evaluate", "fixes.csv", "log.csv", cwd=tmp_path)
    run(command, "site", "lamps.csv", "--height", 0.2, "-o", "site.yaml", cwd=tmp_path)
    shutil.rmtree(tmp_path / "venv")  # 300 MB, which pytest would keep for three runs


@pytest.mark.slow
def test_a_plain_colcon_build_gives_the_nodes_and_runs_their_tests(copy, tmp_path):
    # Only what lies under this package: ROS, and tf2_msgs where the wheels need it.
    env = dict(os.environ)
    for name in ("PYTHONPATH", "AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH", "LD_LIBRARY_PATH", "PATH"):
        parts = env.get(name, "").split(os.pathsep)
        env[name] = os.pathsep.join(
            part for part in parts if "install/vlc_localization" not in part
        )
    run("colcon", "build", cwd=tmp_path, env=env)
    # From Lyrical on, rosidl's copy is installed last.
    generated = tmp_path / "build/vlc_localization/rosidl_generator_py"
    for folder in (generated, *tmp_path.glob("install/**/*-packages")):
        name = "vlc_localization/__init__.py"
        assert (folder / name).read_text() == (ROOT / name).read_text()
    env["PYTEST_ADDOPTS"] = (
        "-o 'python_files=test_commands.py test_life.py test_releases.py' "
        "-k 'check_sums or two_renamed_robots or its_program_runs'"
    )
    run("colcon", "test", "--return-code-on-test-failure", cwd=tmp_path, env=env)
    assert "8 tests, 0 errors, 0 failures, 0 skipped" in run(
        "colcon", "test-result", cwd=tmp_path, env=env
    )
    assert "18 LEDs" in run(
        "bash",
        "-c",
        "source install/local_setup.bash; vlc-loc check rooms",
        cwd=tmp_path,
        env=env,
    )
