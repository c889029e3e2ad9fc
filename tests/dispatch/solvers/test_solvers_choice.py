"""Which back end is taken, what is said of a licence, and what is refused."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from dispatch.solvers import choice, gurobi
from dispatch.solvers.choice import require_available, solve
from dispatch.solvers.problem import ONE, Cone, Effort, Problem
from hcng_base.errors import InputError, NoPlanError


def boxes(count, whole=True, conic=False):
    """Every variable rises to 1, so the least cost is −count."""
    ones, none, cones = np.ones(count), np.zeros(0), (Cone(np.array([0]), ONE),) * conic
    return Problem(-ones, 0 * ones, ones, np.full(count, whole), sparse.csr_array((0, count)), none, none, cones=cones)


def python(code, status=0):
    options = {"cwd": Path(__file__).parents[3], "capture_output": True, "text": True}
    done = subprocess.run([sys.executable, "-c", code], timeout=120, **options)
    assert done.returncode == status, done.stderr
    return done


@pytest.fixture(autouse=True)
def as_in_a_new_process(monkeypatch):
    monkeypatch.setattr(gurobi, "_refusals", [])
    monkeypatch.setattr(gurobi, "_refused_sizes", [])
    choice._say_once.cache_clear()


@pytest.fixture
def size_limited():
    """Asks Gurobi itself, so that a fault of ours cannot pass for a reason to skip."""
    import gurobipy

    try:
        with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as model:
            model.addVars(5000)
            model.optimize()
    except gurobipy.GurobiError as error:
        if error.errno != gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED:
            pytest.skip(f"Gurobi has no usable licence: {error}")
    else:
        pytest.skip("Gurobi's licence here has no size limit")


def uninstall(monkeypatch, package, back_end):
    monkeypatch.setitem(sys.modules, package, None)
    monkeypatch.delitem(sys.modules, f"dispatch.solvers.{back_end}", raising=False)


def test_auto_takes_gurobi_as_far_as_its_licence_reaches_and_says_why_once(size_limited, caplog):
    assert solve(boxes(3, conic=True)).solver == "gurobi"
    assert not caplog.records
    for given, solver in [
        (boxes(300, conic=True), "scip"),
        (boxes(300, whole=False, conic=True), "clarabel"),
        (boxes(400), "gurobi"),  # the limit is wider for a linear model
        (boxes(2500), "highs"),
        (boxes(3, conic=True), "gurobi"),
    ]:
        solution = solve(given)
        assert (solution.solver, solution.cost) == (solver, pytest.approx(-len(given.cost)))
    (message,) = caplog.messages
    assert "open solver" in message and "size-limited" in message


def test_gurobi_past_its_licence_is_refused_and_not_asked_again(size_limited, monkeypatch):
    with pytest.raises(InputError, match=r'size-limited.*`solver="auto"`'):
        solve(boxes(2500), Effort("gurobi"))
    monkeypatch.delattr(gurobi, "environment")
    assert solve(boxes(2600)).solver == "highs"


@pytest.mark.parametrize(
    ("licence", "reason"),
    [("TYPE=NODE\nEXPIRATION=2020-01-01\n", "its licence has expired"), (None, "it has no valid licence")],
)
def test_a_licence_that_gurobi_itself_rejects(licence, reason, tmp_path, monkeypatch, caplog, capfd):
    if licence:
        (tmp_path / "gurobi.lic").write_text(licence)
    monkeypatch.setenv("GRB_LICENSE_FILE", str(tmp_path / "gurobi.lic"))
    assert [solve(boxes(3, conic=conic)).solver for conic in (False, True)] == ["highs", "scip"]
    (message,) = caplog.messages
    assert reason in message
    with pytest.raises(InputError, match=f'{reason}.*GRB_LICENSE_FILE.*`solver="auto"`'):
        require_available("gurobi")
    with pytest.raises(InputError, match=reason):
        solve(boxes(3), Effort("gurobi"))
    assert capfd.readouterr().out == ""


def test_without_the_extras(monkeypatch, caplog):
    uninstall(monkeypatch, "gurobipy", "gurobi")
    uninstall(monkeypatch, "pyscipopt", "scip")
    assert solve(boxes(3)).solver == "highs"
    assert solve(boxes(3, whole=False, conic=True)).solver == "clarabel"
    assert not caplog.records
    with pytest.raises(InputError, match=r"pip install 'hcng-sim\[scip\]'"):
        solve(boxes(3, conic=True))
    for name in ("scip", "gurobi"):
        with pytest.raises(InputError, match=rf"pip install 'hcng-sim\[{name}\]'"):
            require_available(name)


@pytest.mark.parametrize(
    ("effort", "message"),
    [
        (Effort("highs"), 'linear problems only.*`solver="auto"`'),
        (Effort("ipopt"), 'whole-number.*`solver="auto"`'),
    ],
)
def test_refusals(effort, message):
    with pytest.raises(InputError, match=message):
        solve(boxes(3, conic=True), effort)


def test_no_solver_is_given_a_cost_that_is_not_a_number():
    with pytest.raises(NoPlanError, match="not finite"):
        solve(replace(boxes(1), cost=np.array([np.nan])))


SMOOTH = """
import casadi
x = casadi.MX.sym("x")
quiet = {"print_time": 0, "ipopt": {"print_level": 0, "sb": "yes"}}
nlp = casadi.nlpsol("s", "ipopt", {"x": x, "f": (x - 2) ** 2}, quiet)
assert abs(float(nlp()["x"]) - 2) < 1e-6
"""
DISCRETE = """
import numpy as np
from scipy import optimize, sparse
from dispatch.solvers.choice import solve
from dispatch.solvers.problem import *
for name, whole, conic in [("highs", 1, 0), ("scip", 1, 1), ("auto", 1, 1), ("ipopt", 0, 1)]:
    one, cones = np.ones(2), (Cone(np.array([0]), 1),) * conic
    rows = sparse.csr_array([[1.0, 0]]), one[:1], 2 * one[:1]
    problem = Problem(-one, 0 * one, 4 * one, one == whole, *rows, 0, cones)
    assert abs(solve(problem, Effort(name)).cost + 6) < 1e-4
assert optimize.milp(-one, integrality=one, bounds=(0, 1)).fun == -2
"""


@pytest.mark.parametrize("code", [SMOOTH + DISCRETE, DISCRETE + SMOOTH], ids=["Ipopt first", "Ipopt last"])
def test_all_solvers_share_a_process_in_silence(code):
    """CasADi and SciPy each bring another HiGHS, and SCIP another Ipopt."""
    assert python(code + code).stdout == ""


def test_help_and_the_choice_load_no_solver():
    code = """
import atexit, sys
import dispatch.solvers.choice
from sim.cli import main
atexit.register(lambda: print({"casadi", "clarabel", "gurobipy", "highspy", "pyscipopt"} & set(sys.modules)))
sys.argv = ["hcng-sim", "--help"]
main()
"""
    assert python(code).stdout.endswith("set()\n")


def test_ctrl_c_does_not_wait_for_a_solver_that_is_deaf_to_it():
    code = """
import os, signal, time
from dispatch.solvers import watch
signal.signal(signal.SIGINT, signal.default_int_handler)
watch._PATIENCE_S = 0.1
def deaf():
    time.sleep(0.2)
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(600)
try:
    watch.Watch(None, watch.Effort()).run(deaf)
except KeyboardInterrupt:
    print("stopped")
"""
    assert python(code, status=130).stdout == "stopped\n"
