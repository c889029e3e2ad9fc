"""One nonlinear problem as Ipopt takes it: its derivatives, its options, and a watch on each iteration."""

import logging
import os
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import casadi
import numpy as np

from dispatch.solvers.clock import Clock
from dispatch.solvers.derivatives import Derivatives
from hcng_base.arrays import Floats

log = logging.getLogger(__name__)
COLD, MOVED, NUDGED = 1.0, 1e-2, 1e-4  # the first barrier parameter, by how far away the solution may be
_DAMPING = 1e-4  # added to the Hessian's diagonal, so that no pivot is zero
_JAMMED_MULTIPLIER = 1e5  # where the dearest variable costs 100
_JAMMED_ITERATIONS = 12
_AMD, _METIS = 0, 5
_SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")
_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or an ipopt.opt in the working folder would change the plan
    "max_iter": 200,
    "nlp_scaling_method": "none",  # the model scales itself
    "mu_strategy": "monotone",
    "mumps_mem_percent": 20,
    "fast_step_computation": "yes",
    "barrier_tol_factor": 100,  # lower the barrier without finding its own optimum exactly
    **dict.fromkeys(("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"), 0.1),  # start well inside
}
# With both diagonal blocks regularised, the system can be factorised in the order that fills in least.
_STATIC_PIVOTS = {
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivtol": 1e-20,
    "perturb_always_cd": "yes",
    "jacobian_regularization_value": 1e-7,
    "jacobian_regularization_exponent": 0,
    "constr_mult_init_max": 0,
}
_CHOSEN_PIVOTS = {
    "mumps_pivtol": 1e-8,
    "mumps_mem_percent": 50,
    "max_iter": 400,
}  # Ipopt raises the threshold if a step is inexact
# Along a direction that hardly changes the cost, the last digits can take more iterations than all the others. So a
# point that keeps every law is also accepted once the barrier is low and the cost has stopped falling.
_FINE = {
    "mu_target": 2e-6,
    "tol": 1e-4,
    "compl_inf_tol": 1e-5,
    "constr_viol_tol": 1e-6,
    "acceptable_tol": 1.0,
    "acceptable_constr_viol_tol": 1e-5,
    "acceptable_compl_inf_tol": 1e-4,
    "acceptable_obj_change_tol": 5e-6,
    "acceptable_iter": 2,
}
_ROUGH = {"mu_target": 1.5e-4, "tol": 0.5, "compl_inf_tol": 1e-3, "constr_viol_tol": 3e-3, "acceptable_iter": 0}
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
_MOST_WARM_ITERATIONS = 60  # by then a cold start is the better bet


class Termination(NamedTuple):
    """How a solve ended: Ipopt's own status or `Jammed`, and the largest scaled violation of a constraint."""

    status: str
    iterations: int
    residual: float

    @property
    def solved(self) -> bool:
        """To the desired or to the acceptable tolerance."""
        return self.status in _SOLVED

    @property
    def out_of_time(self) -> bool:
        """Stopped by the time limit."""
        return self.status == "Maximum_WallTime_Exceeded"


class Approach(NamedTuple):
    """How to go about one solve."""

    barrier: float = COLD  # below that, the multipliers given are used
    rough: bool = False  # to within about 0.03 % of the cost
    dissect: bool = False  # order the system by METIS, not AMD, which fills in badly if many values link the knots
    careful: bool = False  # choose pivots by their size, which takes up to three times as long


class Nlp:
    """Minimise `objective` + `price` Σ slack. The last constraints are each less a slack of their own."""

    def __init__(
        self, symbols: Any, objective: Any, constraints: Any, derivatives: Derivatives, slacks: int, price: float
    ) -> None:
        count = constraints.numel()
        slack = casadi.MX.sym("slack", slacks)
        x = casadi.vertcat(symbols, slack)
        by_slack = casadi.vertcat(casadi.DM(count - slacks, slacks), -casadi.DM.eye(slacks))
        cost = objective + price * casadi.sum1(slack)
        self._problem = {"x": x, "f": cost, "g": casadi.densify(constraints + by_slack @ slack)}

        dense = [symbols.sparsity(), casadi.Sparsity.dense(count)]
        self._jacobian = _Numeric("jacobian", dense[:1], derivatives.jacobian_pattern, derivatives.jacobian)
        self._hessian = _Numeric("hessian", dense, derivatives.hessian_pattern, derivatives.hessian)
        none, weight, multipliers = casadi.MX.sym("p", 0), casadi.MX.sym("weight"), casadi.MX.sym("multipliers", count)
        hessian = self._hessian(symbols, multipliers) + weight * casadi.triu(casadi.hessian(objective, symbols)[0])
        hessian = casadi.diagcat(hessian, casadi.DM(slacks, slacks)) + _DAMPING * casadi.DM.eye(x.numel())
        jacobian = casadi.horzcat(self._jacobian(symbols), by_slack)
        self._functions = {
            "jac_g": casadi.Function("jac_g", [x, none], [self._problem["g"], jacobian]),
            "hess_lag": casadi.Function("hess_lag", [x, none, weight, multipliers], [hessian]),
        }

    def solve(
        self, given: Mapping[str, Floats], approach: Approach, clock: Clock
    ) -> tuple[Termination, dict[str, Floats]]:
        """`given` and the result are CasADi's arguments and results, by name."""
        progress = _Progress(given, clock)
        shapes = [casadi.Sparsity.dense(len(given[key]) if key else 1) for key in ("x0", "", "lbg", "x0", "lbg")]
        watcher = _Numeric("progress", [*shapes, casadi.Sparsity(0, 1)], casadi.Sparsity.scalar(), progress.note)
        options = _OPTIONS | (_CHOSEN_PIVOTS if approach.careful else _STATIC_PIVOTS)
        options |= (_ROUGH if approach.rough else _FINE) | {"mu_init": approach.barrier}
        options |= {"mumps_pivot_order": _METIS if approach.dissect or approach.careful else _AMD}
        if approach.barrier < COLD:
            options |= {"warm_start_init_point": "yes", "max_iter": _MOST_WARM_ITERATIONS}
            options |= {f"warm_start_{push}": approach.barrier for push in _PUSHES}
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
        _load_ipopt()
        settings = {"ipopt": options, "iteration_callback": watcher, **self._functions, **quiet}
        solver = casadi.nlpsol("plan", "ipopt", self._problem, settings)
        with clock.running():
            result = {key: value.full().ravel() for key, value in solver(**given).items()}
        stats = solver.stats()
        status = progress.stopped_as or stats["return_status"]
        return Termination(status, stats["iter_count"], progress.residual(result["g"])), result


class _Progress:
    """Reports each iteration to the clock, and stops a solve that is out of time, interrupted or jammed.

    Where limits leave no room between them, the multipliers grow without end while the residual stays as it is.
    """

    def __init__(self, given: Mapping[str, Floats], clock: Clock) -> None:
        self.stopped_as = ""
        self._given = given
        self._clock = clock
        self._residuals: list[float] = []

    def residual(self, g: Floats) -> float:
        return float(np.maximum(g - self._given["ubg"], self._given["lbg"] - g).max(initial=0))

    def note(self, _x: Floats, _f: Floats, g: Floats, _lam_x: Floats, lam_g: Floats, _lam_p: Floats) -> bool:
        residuals = self._residuals
        self._clock.report(f"iteration {len(residuals)}, residual {self.residual(g):.1e}")
        residuals.append(self.residual(g))
        earlier, lately = residuals[:-_JAMMED_ITERATIONS], residuals[-_JAMMED_ITERATIONS:]
        if self._clock.out_of_time:
            self.stopped_as = "Maximum_WallTime_Exceeded"
        elif len(earlier) > 5 and min(lately) > 0.7 * earlier[-1] and np.abs(lam_g).max(initial=0) > _JAMMED_MULTIPLIER:
            self.stopped_as = "Jammed"
        return bool(self.stopped_as) or self._clock.interruption is not None


class _Numeric(casadi.Callback):
    """A Python function of the arguments' nonzeros, which CasADi can call."""

    def __init__(self, name: str, arguments: Sequence[Any], result: Any, function: Callable[..., Any]) -> None:
        super().__init__()
        self._arguments = arguments
        self._result = result
        self._function = function
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._arguments)

    def get_sparsity_in(self, place: int) -> Any:
        return self._arguments[place]

    def get_sparsity_out(self, _place: int) -> Any:
        return self._result

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
        values = [
            np.zeros(pattern.nnz()) if given is None else np.frombuffer(given)  # CasADi passes nothing for zeros
            for given, pattern in zip(arguments, self._arguments, strict=True)
        ]
        if results[0] is not None:
            with np.errstate(all="ignore"):  # Ipopt steps back from a point that gives no number
                np.frombuffer(results[0])[:] = self._function(*values)
        return 0


@cache
def _load_ipopt() -> None:
    """Its own copy of OpenBLAS reads this setting as it loads. The blocks are so small that more threads only spin."""
    given = os.environ.get("OPENBLAS_NUM_THREADS")
    os.environ["OPENBLAS_NUM_THREADS"] = given or "1"
    casadi.has_nlpsol("ipopt")
    if given is None:
        del os.environ["OPENBLAS_NUM_THREADS"]
