"""What pyproject.toml declares and uv.lock holds, against the source and the README."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from packaging import tags
from packaging.markers import Marker
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name, parse_wheel_filename

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
DECLARED = [Requirement(each) for each in PROJECT["project"]["dependencies"]]
LOCKED = tomllib.loads((ROOT / "uv.lock").read_text())["package"]

# A row of the README's table, such as "| macOS 14 or later | `arm64` | 3.11 to 3.14 |".
PLATFORM_ROW = r"\| (Linux|macOS)\D*([\d.]+) or later \| (.+) \| 3\.(\d+) to 3\.(\d+) \|"
PLATFORMS = [
    (system, release, machine, f"3.{minor}")
    for system, release, machines, first, last in re.findall(
        PLATFORM_ROW, (ROOT / "README.md").read_text()
    )
    for machine in re.findall(r"`(\w+)`", machines)
    for minor in range(int(first), int(last) + 1)
]


@pytest.fixture(scope="module")
def imports():
    """The dotted names that the shipped source imports, by the distribution that provides them."""
    names = set()
    for folder in PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["dev-mode-dirs"]:
        for file in (ROOT / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(file.read_text())):
                if isinstance(node, ast.Import):
                    names |= {each.name for each in node.names}
                elif isinstance(node, ast.ImportFrom) and not node.level:
                    names |= {f"{node.module}.{each.name}" for each in node.names}
    providers, found = packages_distributions(), {}
    for name in names:
        top = name.split(".")[0]
        if top not in sys.stdlib_module_names and not top.startswith("tailrace"):
            found.setdefault(canonicalize_name(providers.get(top, [top])[0]), set()).add(name)
    return found


def declared_with(*operators):
    return {
        canonicalize_name(each.name)
        for each in DECLARED
        if any(bound.operator in operators for bound in each.specifier)
        and (each.marker is None or each.marker.evaluate(markers("Linux", "x86_64", "3.11")))
    }


def markers(system, machine, python):
    return {
        "sys_platform": {"Linux": "linux", "macOS": "darwin"}[system],
        "platform_system": {"Linux": "Linux", "macOS": "Darwin"}[system],
        "platform_machine": machine,
        "python_version": python,
        "python_full_version": f"{python}.0",
    }


def wheel_tags(system, release, machine, python):
    if system == "macOS":
        platforms = [*tags.mac_platforms((int(release), 0), machine)]
    else:
        glibc = range(5, int(release.removeprefix("2.")) + 1)
        names = ["manylinux1", "manylinux2014", *(f"manylinux_2_{minor}" for minor in glibc)]
        platforms = [f"{name}_{machine}" for name in names]
    version, abi = tuple(map(int, python.split("."))), "cp" + python.replace(".", "")
    return {
        *tags.cpython_tags(version, [abi], platforms),
        *tags.compatible_tags(version, abi, platforms),
    }


def installed_where(environment):
    """The locked packages that `make install` would install."""
    [project] = [each for each in LOCKED if each["name"] == "tailrace"]
    wanted, found = [*project["dependencies"], *project["dev-dependencies"]["dev"]], {}
    while wanted:
        edge = wanted.pop()
        if "marker" in edge and not Marker(edge["marker"]).evaluate(environment):
            continue
        [package] = [
            each
            for each in LOCKED
            if each["name"] == edge["name"] and edge.get("version") in (None, each["version"])
        ]
        for extra in (None, *edge.get("extra", [])):
            if (key := (edge["name"], extra)) not in found:
                found[key] = package
                optional = package.get("optional-dependencies", {})
                wanted += optional[extra] if extra else package.get("dependencies", [])
    return found.values()


def test_every_package_that_the_source_imports_is_declared_with_a_lower_bound(imports):
    assert "numpy" in imports
    assert imports.keys() - declared_with(">=", "==") == set()


def test_a_package_whose_private_modules_are_imported_has_an_upper_bound(imports):
    private = {
        package
        for package, names in imports.items()
        if any(re.search(r"\._[a-z]|^numba\.core\.", name) for name in names)
    }
    assert "numba" in private
    assert private - declared_with("<", "==") == set()


def test_the_readme_names_its_platforms():
    assert {system for system, *_ in PLATFORMS} == {"Linux", "macOS"}


@pytest.mark.parametrize(("system", "release", "machine", "python"), PLATFORMS)
def test_the_lock_has_every_wheel_for_a_platform_in_the_readme(system, release, machine, python):
    usable = wheel_tags(system, release, machine, python)
    has_wheel = {
        package["name"]: any(
            usable & parse_wheel_filename(wheel["url"].rpartition("/")[2])[3]
            for wheel in package.get("wheels", [])
        )
        for package in installed_where(markers(system, machine, python))
    }
    assert {"llvmlite", "psycopg-binary", "pytest"} <= has_wheel.keys()
    assert [name for name, found in has_wheel.items() if not found] == []


def test_the_lock_names_only_public_addresses():
    addresses = re.findall(r'"(\w+://[^"]+)"', (ROOT / "uv.lock").read_text())
    assert {urlsplit(each).netloc for each in addresses} == {"pypi.org", "files.pythonhosted.org"}
