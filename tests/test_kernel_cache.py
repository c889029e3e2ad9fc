"""Where compiled kernels are kept, when they are renewed, and what happens if nowhere."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from hcng_sim import Simulation, load_case
from plant_models import compiled
from plant_models.gas import stepping

PACKAGES = ("hcng_sim", "sim", "dispatch", "monitoring", "plant_models", "scenarios", "hcng_base")
CASE = """
format = 1
name = "pipe"
time = { hours = 1 }
[gas]
nodes = [{ name = "a" }, { name = "b" }]
pipes = [{ name = "p", from = "a", to = "b", length_km = 10, diameter_mm = 500, friction = 0.01 }]
sources = [{ name = "s", node = "a", pressure_bar = 50 }]
loads = [{ name = "l", node = "b", flow_kg_s = 20 }]
"""


@pytest.fixture
def site(tmp_path):
    """A copy of the packages, without caches."""
    for package in PACKAGES:
        source = Path(__file__).parents[1] / package
        shutil.copytree(source, tmp_path / "site" / package, ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path / "site"


def edit(path, old, new):
    """As an upgrade may: with the file's size and time unchanged."""
    before, text = path.stat(), path.read_text(encoding="utf-8")
    assert old in text
    assert len(old) == len(new)
    path.write_text(text.replace(old, new), encoding="utf-8")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize(
    ("file", "old", "new", "renewed"),
    [
        ("plant_models/gas/stepping.py", "_MOST_SUBSTEPS = 256", "_MOST_SUBSTEPS = 128", True),  # the kernel's own
        ("plant_models/sparse_lu.py", "done = 0", "done = 1", True),  # a part, imported as a module
        ("plant_models/gas/mesh.py", "= 0, 1, 2", "= 1, 0, 2", True),  # constants in a file without parts
        ("scenarios/schema/components.py", "2.01588", "2.01589", True),  # a constant of another layer
        ("monitoring/frames.py", "LOWER = -1", "LOWER = -2", False),
    ],
)
def test_a_kernels_name_follows_every_source_that_it_depends_on(site, monkeypatch, file, old, new, renewed):
    def digest():
        for cached in (compiled.sources_digest, compiled._source, compiled._imports):
            cached.cache_clear()
        return compiled.sources_digest(stepping.__name__)

    monkeypatch.setattr(compiled, "_ROOT", site)
    try:
        assert stepping.advance.py_func.__qualname__ == f"advance_{digest()}"
        edit(site / file, old, new)
        assert (stepping.advance.py_func.__qualname__ != f"advance_{digest()}") == renewed
    finally:
        monkeypatch.undo()
        digest()


def named_tuples(numba_type):
    """The classes of the named tuples in an argument's type, at any depth."""
    if isinstance(numba_type, numba.types.BaseNamedTuple):
        yield numba_type.instance_class
    if isinstance(numba_type, numba.types.BaseTuple):
        for member in numba_type:
            yield from named_tuples(member)


def test_every_tuple_that_a_kernel_is_given_is_among_its_sources():
    """numba knows a named tuple by its class alone, so cached code would go on reading swapped fields by place."""
    for name in ("demo", "feeder33"):
        Simulation(load_case(name)).step()
    given = {
        (module_name, tuple_class.__module__)
        for module_name, module in list(sys.modules.items())
        if module_name.partition(".")[0] in PACKAGES
        for kernel in vars(module).values()
        if numba.extending.is_jitted(kernel) and kernel.__module__ == module_name
        for signature in kernel.signatures
        for argument in signature
        for tuple_class in named_tuples(argument)
    }
    assert (stepping.__name__, "plant_models.gas.mesh") in given
    assert [(user, home) for user, home in given if home not in compiled.sources(user)] == []


@pytest.fixture
def run_read_only(site, tmp_path):
    """Not even root can cache in this copy, since a file takes the place of each cache folder."""
    for folder in {path.parent for path in site.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (tmp_path / "case.toml").write_text(CASE)

    def run(home):
        env = {key: value for key, value in os.environ.items() if key not in ("XDG_CACHE_HOME", "NUMBA_CACHE_DIR")}
        program = f"import sim.cli; assert sim.cli.__file__.startswith({str(site)!r}); sim.cli.main()"
        command = [sys.executable, "-c", program, "run", "case.toml", "--controller", "none", "--json"]
        env |= {"HOME": str(home), "PYTHONPATH": str(site)}
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, check=True)
        summary = json.loads(done.stdout)
        assert (summary["steps"], summary["violation_rate"]) == (60, 0)
        return "compiling" in done.stderr.lower()

    return run


@pytest.mark.slow
def test_a_read_only_install_caches_in_the_users_home_until_a_tuple_changes(run_read_only, site, tmp_path):
    assert [run_read_only(tmp_path), run_read_only(tmp_path)] == [True, False]
    fields = "    matrix: Floats\n", "    vector: Floats\n"  # of one type, so numba alone would not notice
    edit(site / "plant_models/gas/mesh.py", "".join(fields), "".join(reversed(fields)))
    assert run_read_only(tmp_path)


@pytest.mark.slow
def test_a_read_only_install_works_with_no_home(run_read_only):
    assert run_read_only(os.devnull)
