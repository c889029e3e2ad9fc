"""Reading a campaign and all that it names, with every fault reported at once."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from dispatch.plan import Plan, load_plan
from dispatch.settings import Settings
from hcng_base.errors import InputError, suggest
from hcng_base.files import require_format
from scenarios.checks.explaining import explain
from scenarios.checks.references import place
from scenarios.checks.targets import Targets
from scenarios.loading import case_named_in, load_case, read_script, require_checked
from scenarios.schema.base import Table
from scenarios.schema.case import Case
from scenarios.schema.raw import Raw, rows_at, text_at
from scenarios.schema.script import SCRIPT_KEYS, ScriptFile
from scenarios.toml_files import read_toml
from sim.campaigns.campaign_file import (
    CAMPAIGN_FORMAT,
    LINK_KEYS,
    CampaignFile,
    ControllerTable,
    RealDaysTable,
    ScenarioTable,
)
from sim.campaigns.criteria import criteria_faults
from sim.campaigns.scenario_days import ScenarioDay, random_days, real_days
from sim.control.user_code import NamedCode
from sim.guard.settings import Guard
from sim.links.zeromq import ControllerLink
from sim.many_days.contenders import AFFINE, Contender

SomeTable = TypeVar("SomeTable", bound=Table)


@dataclass(frozen=True)
class CampaignScenario:
    """A scenario's table, the case with its events and sensor faults added, and its days."""

    table: ScenarioTable
    case: Case
    days: list[ScenarioDay]


@dataclass(frozen=True)
class CampaignController:
    """A controller's table, and the controller itself."""

    table: ControllerTable
    contender: Contender

    @property
    def is_link(self) -> bool:
        """Whether it is a program elsewhere."""
        return "://" in self.table.source

    @property
    def identity(self) -> list[Any]:
        """All that is known of how it behaves."""
        table = self.table
        of_link = [table.source, table.deadline_ms, table.fallback] if self.is_link else []
        return [self.contender.identity, table.version, *of_link]


@dataclass(frozen=True)
class Campaign:
    """A campaign that is ready to run."""

    path: Path
    file: CampaignFile
    case: Case
    plan: Plan | None  # for the random days, if the file names one
    scenarios: list[CampaignScenario]
    controllers: list[CampaignController]
    inputs: list[Path]  # files that it names, which no result may replace

    @property
    def name(self) -> str:
        """By default, that of its file."""
        return self.file.name or self.path.stem


@contextmanager
def open_campaign(file: str | Path) -> Iterator[Campaign]:
    """The campaign, with the address of each link bound. Raises `InputError`, which lists the faults found."""
    if not isinstance(file, str | PathLike):
        raise InputError(f"the campaign is a {type(file).__name__}; expected the path of a TOML file")
    with ExitStack() as links:
        yield _CampaignReader(Path(file).expanduser(), links).read()


def _if_sound(model: type[SomeTable], raw: Any) -> SomeTable | None:
    """None if it has faults, which the check of the whole file has noted."""
    try:
        return model.model_validate(raw)
    except ValidationError:
        return None


class _CampaignReader:
    """Goes on after each fault, with whatever does not depend on the faulty part."""

    def __init__(self, path: Path, links: ExitStack) -> None:
        self._path = path
        self._folder = path.parent
        self._links = links
        self._raw = read_toml(path)
        self._faults: list[str] = []
        self._inputs = [path]

    def read(self) -> Campaign:
        raw = self._raw
        require_format(self._path, raw.get("format"), CAMPAIGN_FORMAT)
        try:
            file = CampaignFile.model_validate(raw)
        except ValidationError as error:
            self._faults += explain(error, raw, CampaignFile)
        case = self._case()
        plan = self._plan(case)
        self._check_criteria("", raw)
        shared_days = self._real_days("", raw, case)
        scenarios = [self._scenario(where, row, case, shared_days) for where, row in self._rows("scenarios")]
        controllers = [self._controller(where, row, case) for where, row in self._rows("controllers")]
        if self._faults or not case:
            raise InputError.listing(self._path, self._faults)
        return Campaign(
            self._path, file, case, plan, [*filter(None, scenarios)], [*filter(None, controllers)], self._inputs
        )

    @contextmanager
    def _noting(self, where: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._faults.append(f"{where}: " + str(error).replace("\n", "\n  "))

    def _input(self, named: str) -> Path:
        self._inputs.append(self._folder / Path(named).expanduser())
        return self._inputs[-1]

    def _rows(self, key: str) -> Iterator[tuple[str, Raw]]:
        """Each entry of a list, and how a message points at it. What all entries share is checked here."""
        rows = rows_at(self._raw, key)
        names = Counter(text_at(row, "name") for row in rows)
        self._faults += [f"{key}: {n} are named {name!r}; rename them" for name, n in names.items() if name and n > 1]
        for position, row in enumerate(rows):
            where = place(key, position, row)
            self._check_criteria(f"{where}.", row)
            yield where, row

    def _check_criteria(self, prefix: str, row: Raw) -> None:
        if isinstance(row.get("criteria"), dict):
            self._faults += [f"{prefix}criteria.{fault}" for fault in criteria_faults(row["criteria"])]

    def _case(self) -> Case | None:
        if named := text_at(self._raw, "case"):
            with self._noting("case"):
                self._inputs.append(case_named_in(named, self._folder))
                return load_case(self._inputs[-1])
        return None

    def _is_real(self, scenario: Raw) -> bool:
        return "real_days" in scenario or ("real_days" in self._raw and not scenario.keys() & {"days", "seed"})

    def _plan(self, case: Case | None) -> Plan | None:
        """The stored plan, if the file names one. The settings for all other plans are checked too."""
        planning = self._raw.get("planning")
        if isinstance(planning, dict):
            self._check_planning(planning)
        if not (named := text_at(self._raw, "plan")):
            return None
        real = [self._is_real(row) for row in rows_at(self._raw, "scenarios")]
        if real and all(real):
            self._faults.append("plan: is for random days, and each real day is planned anew; give [planning] instead")
        elif planning and not any(real):
            self._faults.append("planning: shapes a new plan, but plan gives one already; leave one out")
        with self._noting("plan"):
            return load_plan(self._input(named), case)
        return None

    def _check_planning(self, planning: Raw) -> None:
        known = ["preset", *Settings.model_fields]
        self._faults += [f"planning.{key}: unknown key; {suggest(key, known)}" for key in planning if key not in known]
        with self._noting("planning"):
            changes = {key: value for key, value in planning.items() if key in Settings.model_fields}
            Settings.of(str(planning.get("preset", "default")), **changes)

    def _real_days(self, prefix: str, row: Raw, case: Case | None) -> list[ScenarioDay]:
        if case and (table := _if_sound(RealDaysTable, row.get("real_days"))):
            with self._noting(f"{prefix}real_days"):
                for spec in (table.forecast, table.actual):
                    self._input(spec.partition("#")[0])
                return real_days(table, case, self._folder)
        return []

    def _scenario(
        self, where: str, row: Raw, case: Case | None, shared_days: list[ScenarioDay]
    ) -> CampaignScenario | None:
        targets = Targets.of_case(case) if case else None
        self._faults += [f"{where}.{fault}" for fault in targets.faults(row)] if targets else []
        script = self._script(where, row, targets)
        days = self._real_days(f"{where}.", row, case) if "real_days" in row else shared_days
        if not self._is_real(row) and "days" not in self._raw | row:
            self._faults.append(f"{where}: has no days; give days or real_days, here or at the top of the file")
        table = _if_sound(ScenarioTable, row)
        if self._faults or not (case and table):
            return None
        if not self._is_real(row):
            chosen = self._raw | row
            days = random_days(chosen["days"], chosen.get("seed", 0))
        parts = (case, script, table) if script else (case, table)
        staged = case.model_copy(update={key: [it for p in parts for it in getattr(p, key)] for key in SCRIPT_KEYS})
        require_checked(staged)  # once, and not by each worker
        if script and not table.description:
            table = table.model_copy(update={"description": script.description})
        return CampaignScenario(table, staged, days)

    def _script(self, where: str, row: Raw, targets: Targets | None) -> ScriptFile | None:
        if named := text_at(row, "events_file"):
            with self._noting(f"{where}.events_file"):
                script, faults = read_script(self._input(named), targets)
                self._faults += [f"{where}.events_file: in {named}, {fault}" for fault in faults]
                return script
        return None

    def _controller(self, where: str, row: Raw, case: Case | None) -> CampaignController | None:
        if table := _if_sound(ControllerTable, row):
            with self._noting(where):
                contender = self._contender(table)
                guard = self._guard(table)
                return CampaignController(table, contender.with_guard(guard, case) if case else contender)
        return None

    def _guard(self, table: ControllerTable) -> Guard | None:
        if not (table.guard or table.guard_advise):
            if table.guard_model:
                raise InputError("guard_model needs guard = true; add that, or leave it out")
            return None
        if not table.guard_model:
            return Guard(table.guard_advise)
        self._inputs.append(case_named_in(table.guard_model, self._folder))
        return Guard(table.guard_advise, load_case(self._inputs[-1]))

    def _contender(self, table: ControllerTable) -> Contender:
        options = table.model_dump(include={*LINK_KEYS, "deadline_ms"}, exclude_none=True)
        if "://" in table.source:
            options |= {"keys": self._input(table.keys)} if table.keys else {}
            with _in_the_files_words():
                return Contender.of(self._links.enter_context(ControllerLink(table.source, **options)))
        if idle := [key for key in options if key in LINK_KEYS or table.source == AFFINE]:
            raise InputError(f"{table.source} has no use for {' and '.join(idle)}; leave that out")
        if table.source == AFFINE:
            return Contender()
        if ":" not in table.source and not table.source.endswith(".py"):
            raise InputError(
                f"source is {table.source!r}; expected affine, FILE.py:NAME, MODULE:NAME or tcp://HOST:PORT"
            )
        return Contender.of(NamedCode(table.source, self._folder), table.deadline_ms)


@contextmanager
def _in_the_files_words() -> Iterator[None]:
    """A link's advice names its parameters, which here are keys of the controller's table."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error).replace("`keys`", "keys").replace("`insecure=True`", "insecure = true")) from None
