"""The wheel installs one name, with every module, and works beside a user's own flows/."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = ("flows", "stages", "storage")


@pytest.mark.processes
def test_the_wheel_holds_every_module_and_runs_beside_another_flows_package(tmp_path):
    source, site, work = tmp_path / "source", tmp_path / "site", tmp_path / "work"
    for name in ("lvlingam", *FOLDERS):
        shutil.copytree(ROOT / name, source / name, symlinks=True)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    expected = {path.relative_to(source).as_posix() for path in source.glob("lvlingam/**/*.py")}
    for name in FOLDERS:
        modules = (source / name).rglob("*.py")
        expected |= {f"lvlingam/{path.relative_to(source).as_posix()}" for path in modules}

    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", source]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if name.endswith(".py")} == expected
        wheel.extractall(site)

    for name in FOLDERS:
        (work / name).mkdir(parents=True)
        (work / name / "__init__.py").write_text("raise RuntimeError('the wrong package')")
    script = (
        "import sys, lvlingam.cli\n"
        "code = lvlingam.cli.main('demo --graph bow --rows 5000 --no-server'.split())\n"
        "print(code, 'prefect' in sys.modules, sys.modules['lvlingam.flows.job'].__file__)"
    )
    env = os.environ | {"PYTHONPATH": str(site)}
    done = subprocess.run([sys.executable, "-c", script], cwd=work, env=env, capture_output=True)
    assert done.stdout.decode().splitlines()[-1:] == [
        f"0 False {site / 'lvlingam/flows/job.py'}"
    ], done.stderr.decode()
