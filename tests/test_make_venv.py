"""How `make` tells whether it has a Python that works."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import make_venv


@pytest.fixture
def venv(tmp_path, monkeypatch):
    """A real one, in which an empty module stands for pip."""
    folder = tmp_path / "a checkout/.venv"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    (next(folder.glob("lib/*/site-packages")) / "pip.py").touch()
    (folder / "bin/pip").write_text(f"#!{folder}/bin/python")
    monkeypatch.setattr(make_venv, "VENV", folder)
    return folder


def pose_as(venv, version):
    line = f"import sys; sys.version_info = {version}\n"
    (next(venv.glob("lib/*/site-packages")) / "version.pth").write_text(line)


def test_a_venv_is_kept_only_on_a_python_that_the_project_admits(venv):
    kept = []
    for minor in (10, 11, 13, 14):
        pose_as(venv, (3, minor, 0))
        kept += [minor] if make_venv.is_usable() else []
    assert kept == [11, 13]


@pytest.mark.parametrize("lost", ["bin/python", "bin/pip", "lib/*/site-packages/pip.py"])
def test_a_venv_that_has_lost_a_part_is_made_again(venv, lost):
    next(venv.glob(lost)).unlink()
    assert not make_venv.is_usable()


def test_a_venv_that_has_moved_is_made_again(venv, monkeypatch):
    monkeypatch.setattr(make_venv, "VENV", venv.rename(venv.with_name("moved")))
    assert not make_venv.is_usable()


def test_a_python_that_works_is_found_behind_one_that_does_not(venv, tmp_path, monkeypatch):
    (tmp_path / "python3").symlink_to("/bin/false")
    (tmp_path / "python3.12").symlink_to(Path(sys.executable).resolve())
    monkeypatch.setattr(sys, "executable", str(tmp_path / "python3"))
    monkeypatch.setenv("PATH", os.pathsep.join([str(venv / "bin"), str(tmp_path)]))
    assert make_venv.find_python() == str(tmp_path / "python3.12")
    (tmp_path / "python3.12").unlink()
    assert make_venv.find_python() is None
