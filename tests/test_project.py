"""The project's own promises: its public surface, its docs, and its wheel."""

import ast
import doctest
import importlib
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from scripts.check_platform import problem
from tests.surface import surface
from topostream import quality
from topostream._moved import MOVED
from topostream.schema import maps

ROOT = Path(__file__).parents[1]
PACKAGE_FOLDERS = ("core", "workers", "service", "clients")
# Paths that have yet to be rewritten with one assignment a line.
MAY_PACK_ASSIGNMENTS = (
    "core/topostream/scoring/",
    "core/topostream/store/",
    "workers/",
)
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])


def test_nothing_pinned_has_left_the_public_surface():
    pinned = (ROOT / "tests" / "surface.txt").read_text().splitlines()
    assert len(pinned) > 100
    assert sorted(set(pinned) - set(surface())) == []


def test_modules_can_be_imported_by_their_released_names():
    for old, new in MOVED.items():
        assert importlib.import_module(old) is importlib.import_module(new)
    from topostream.maps.geometry import principal_axes
    from topostream.maps.scaling import Scaler
    from topostream.monitor import Monitor
    from topostream.points import Columns, Points
    from topostream.state import NewerFormatError, StateError
    from topostream_service.app import create_app

    from topostream.maps.base import Map
    from topostream.maps.oving import Oving, Schedule

    assert issubclass(Oving, Map)
    assert issubclass(NewerFormatError, StateError)
    assert all(map(callable, (principal_axes, Schedule, Scaler, Monitor, Columns, Points)))
    assert callable(create_app)


def test_every_flag_is_also_a_variable():
    for line in surface():
        if match := re.match(r"flag \w+ --([\w-]+)", line):
            assert line.endswith(" TOPOSTREAM_" + match[1].upper().replace("-", "_")), line


def is_packed(node):
    """True of `a = b = 0`, and of `a, b = x, y` unless it is a swap."""
    if not isinstance(node, ast.Assign):
        return False
    if len(node.targets) > 1:
        return True
    sides = (node.targets[0], node.value)
    if not all(isinstance(side, ast.Tuple | ast.List) for side in sides):
        return False
    targets, values = (sorted(map(ast.unparse, side.elts)) for side in sides)
    return targets != values


@pytest.mark.parametrize(
    ("line", "packed"),
    [
        ("a, b = x, y", True),
        ("a, b = b, a + b", True),
        ("a = b = 0", True),
        ("a[i], a[j] = a[j], a[i]", False),
        ("a, b = divmod(x, y)", False),
        ("a = x, y", False),
    ],
)
def test_packed_assignments_are_told_from_swaps_and_unpacking(line, packed):
    assert is_packed(ast.parse(line).body[0]) == packed


def test_the_source_has_one_assignment_a_line():
    found = [
        f"{name}:{node.lineno}"
        for folder in (*PACKAGE_FOLDERS, "benchmarks")
        for path in sorted((ROOT / folder).rglob("*.py"))
        if not (name := path.relative_to(ROOT).as_posix()).startswith(MAY_PACK_ASSIGNMENTS)
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if is_packed(node)
    ]
    assert found == []


@pytest.mark.parametrize(
    ("platform", "named"),
    [
        (("Linux", "x86_64", (3, 11), (2, 28)), None),
        (("Linux", "aarch64", (3, 14), (2, 41)), None),
        (("Darwin", "arm64", (3, 12), (12, 0)), None),
        (("Darwin", "arm64", (3, 12), (11, 7)), "macOS 12"),
        (("Darwin", "x86_64", (3, 12), (15, 0)), "Intel"),
        (("Linux", "x86_64", (3, 12), ()), "Alpine"),
        (("Linux", "x86_64", (3, 12), (2, 17)), "glibc"),
        (("Linux", "armv7l", (3, 12), (2, 36)), "64-bit"),
        (("Linux", "x86_64", (3, 15), (2, 36)), "3.14"),
        (("Windows", "AMD64", (3, 12), ()), "WSL"),
    ],
)
def test_platforms_without_wheels_are_known(platform, named):
    reason = problem(*platform)
    assert named in reason if named else reason is None


def test_setup_explains_itself_on_an_intel_mac_and_installs_nothing(tmp_path):
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    for name in ("pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "sitecustomize.py").write_text(
        "import platform\nplatform.system = lambda: 'Darwin'\nplatform.machine = lambda: 'x86_64'\n"
    )
    environment = os.environ | {"PYTHON": sys.executable, "PYTHONPATH": str(tmp_path)}
    result = subprocess.run([tmp_path / "scripts/setup"], env=environment, capture_output=True)
    assert result.returncode == 1
    assert b"no wheel for Intel Macs" in result.stderr
    assert not (tmp_path / ".venv").exists()


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_map_in_the_contributors_guide_works(monkeypatch):
    options, method = re.findall(
        r"```python\n(.*?)```", (ROOT / "CONTRIBUTING.md").read_text(), re.S
    )
    names = {"MapOptions": maps.MapOptions, "__name__": __name__}
    exec(options, names)
    monkeypatch.setattr(maps, "PcaOptions", names["PcaOptions"], raising=False)
    exec(method, names)
    rng = np.random.default_rng(0)
    sheet = rng.normal(size=(900, 2)) @ rng.normal(size=(2, 5))
    places = names["Pca"](standardise=False).partial_fit(sheet).transform(sheet)
    assert quality.trustworthiness(sheet, places) > 0.99


def modules_with_examples():
    for folder in PACKAGE_FOLDERS:
        for path in sorted((ROOT / folder).rglob("*.py")):
            if ">>> " in path.read_text("utf-8"):
                yield ".".join(path.relative_to(ROOT / folder).with_suffix("").parts)


@pytest.mark.parametrize("module", list(modules_with_examples()))
def test_the_examples_in_docstrings_run(module):
    result = doctest.testmod(importlib.import_module(module))
    assert (result.failed, result.attempted > 0) == (0, True)


def test_the_wheel_holds_every_file_of_the_packages(tmp_path):
    build = [
        sys.executable,
        "-m",
        "hatchling",
        "build",
        "--target",
        "wheel",
        "--directory",
        tmp_path,
    ]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = set(wheel.namelist())
    needed = {
        path.relative_to(ROOT / folder).as_posix()
        for folder in PACKAGE_FOLDERS
        for path in (ROOT / folder).rglob("*")
        if path.suffix in (".py", ".lua", ".js", ".css", ".html", ".svg")
    }
    assert needed - packed == set()
