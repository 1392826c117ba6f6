"""Makes `.venv` for `make`, from a Python that the project runs on: the machine's, or else
conda-forge's. This file itself runs on any Python from 3.6."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import List, Optional

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
_RANGE = re.findall(
    r'python = ">=3\.(\d+),<3\.(\d+)"', (ROOT / "pyproject.toml").read_text("utf-8")
)
MINORS = range(*map(int, _RANGE[0]))
_MEND = f"install Python 3.{MINORS[0]} to 3.{MINORS[-1]}, with its venv module"
# Some dependencies have no wheels for PyPy, or for a free-threaded build.
_PROBE = f"""import ssl, sys, venv
sys.exit(not (sys.version_info[1] in {MINORS} and sys.implementation.name == "cpython"
    and "t" not in sys.abiflags))"""


class Failed(Exception):
    pass


def run(*command: object, path: Optional[Path] = None, cwd: Path = ROOT) -> None:
    """`path` is where the command finds more modules."""
    env = dict(os.environ, PYTHONPATH=str(path)) if path else None
    words = [str(word) for word in command]
    try:
        subprocess.check_output(words, stderr=subprocess.STDOUT, env=env, cwd=str(cwd))
    except subprocess.CalledProcessError as fault:
        lines = fault.output.decode(errors="replace").strip().splitlines()
        raise Failed(lines[-1] if lines else fault) from None


def works(*command: object) -> bool:
    try:
        run(*command)
    except (Failed, OSError):
        return False
    return True


def is_usable() -> bool:
    """Not if its Python is the wrong one, is gone or was upgraded, or if the folder has moved."""
    pip = VENV / "bin/pip"
    in_place = pip.exists() and os.fsencode(VENV) in pip.read_bytes()
    return in_place and works(VENV / "bin/python", "-c", f"import pip\n{_PROBE}")


def find_python() -> Optional[str]:
    names = ["python3", *(f"python3.{minor}" for minor in reversed(MINORS))]
    folders = [folder for folder in os.get_exec_path() if Path(folder).resolve() != VENV / "bin"]
    found = [shutil.which(name, path=folder) for folder in folders for name in names]
    # The old .venv may be active, and is about to be deleted.
    own = os.path.realpath(sys.executable)
    return next((one for one in [own, *found] if one and works(one, "-c", _PROBE)), None)


def find_pip(python: str, work: Path) -> Path:
    """A folder or a wheel from which this Python can import pip."""
    if works(python, "-m", "venv", work / "env"):
        return next(work.glob("env/lib/*/site-packages"))
    if works(python, "-c", "import pip"):
        where = subprocess.check_output([python, "-c", "import pip; print(pip.__path__[0])"])
        # Alone, or pip would take its neighbours for installed.
        (work / "own").mkdir()
        (work / "own/pip").symlink_to(os.fsdecode(where.strip()))
        return work / "own"
    if not shutil.which("apt-get"):
        raise Failed(f"{python} has neither pip nor ensurepip")
    # Debian and Ubuntu leave both out of their Python. With lists of its own, apt needs no root.
    (work / "lists/partial").mkdir(parents=True)
    apt: List[str] = ["apt-get", f"-oDir::State::lists={work}/lists", f"-oDir::Cache={work}"]
    run(*apt, "update")
    run(*apt, "download", "python3-pip-whl", cwd=work)
    run("dpkg-deb", "--extract", next(work.glob("*.deb")), work)
    return next(work.glob("usr/share/python-wheels/pip-*.whl"))


def fetch_python(work: Path) -> str:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gamechain"
    version = f"3.{MINORS[0]}"
    home = cache / f"python-{version}"
    if not (home / ".complete").exists():
        if sys.version_info < (3, 8):
            raise Failed("this Python is too old to fetch another")
        print(f"Fetching Python {version} from conda-forge into {home} (once)", file=sys.stderr)
        install = "install", "--only-binary", ":all:", "--target", work / "rattler", "py-rattler"
        run(sys.executable, "-m", "pip", *install, path=find_pip(sys.executable, work))
        fetch = "-m", "regtest.conda", home, f"python {version}.*"
        run(sys.executable, *fetch, path=work / "rattler")
    if not works(home / "bin/python3", "-c", _PROBE):
        raise Failed(f"the Python in {home} does not run, so delete that folder")
    return str(home / "bin/python3")


def make(work: Path) -> None:
    python = find_python() or fetch_python(work)
    if works(python, "-c", "import ensurepip"):
        run(python, "-m", "venv", "--clear", VENV)
    else:
        pip = find_pip(python, work)
        run(python, "-m", "venv", "--clear", "--without-pip", VENV)
        run(VENV / "bin/python", "-m", "pip", "install", "--ignore-installed", "pip", path=pip)


if __name__ == "__main__" and not is_usable():
    try:
        with tempfile.TemporaryDirectory() as scratch:
            make(Path(scratch))
    except (Failed, OSError) as fault:
        sys.exit(f"Can't make {VENV} ({fault}): {_MEND}")
    except KeyboardInterrupt:
        sys.exit(130)
