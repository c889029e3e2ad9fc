"""A user's controller in Python, in a form that can be sent to a worker and made anew for each day."""

import hashlib
import inspect
import logging
import pickle
import re
import sys
import traceback
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import cloudpickle

from hcng_base.errors import InputError, suggest
from sim.control.link import Controller, ControllerError, Decision, FunctionLink, Link, made_for, object_name
from sim.control.user_modules import ModuleText, gather, imported_afresh, is_users_own, module_file
from sim.engine.conditions import checked
from sim.engine.observation import Observation
from sim.engine.simulation import Simulation

log = logging.getLogger(__name__)
_FORMS = "FILE.py:NAME or MODULE:NAME"
_LONGEST_REASON = 300
_MOST_PLACES = 3

AnyController = Controller | type | str | Link  # a function, a class of them, where to find either, or a link


class ControllerCode(ABC):
    """A function of an `Observation`, or a class whose instances are such functions."""

    name: str  # for people
    digest: str  # changes with the code

    @abstractmethod
    def loaded(self) -> AbstractContextManager[Any]:
        """The function or class, with no memory of any earlier day."""


class NamedCode(ControllerCode):
    """From `FILE.py:NAME` or `MODULE:NAME`. The file is run once here, so that a fault shows before any day does."""

    def __init__(self, named: str, folder: Path = Path()) -> None:
        place, _, self._attribute = named.rpartition(":") if not named.endswith(".py") else (named, "", "")
        self.name = named
        self._module, self._sources = (
            _from_file(place, folder) if place.endswith(".py") else _from_module(named, folder)
        )
        texts = sorted((module, source.text) for module, source in self._sources.items() if module != self._module)
        self.digest = _digest(repr([self._attribute, self._sources[self._module].text, texts]).encode())
        try:
            with self.loaded() as found:
                require_controller(found, named)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(f"{named}: cannot be loaded: {failure_text(error)}; correct it") from None

    @contextmanager
    def loaded(self) -> Iterator[Any]:
        with imported_afresh(self._module, self._sources) as module:
            if not hasattr(module, self._attribute):
                own = [name for name, it in vars(module).items() if getattr(it, "__module__", "") == self._module]
                fault = f"defines no {self._attribute!r}" if self._attribute else "lacks the :NAME of its controller"
                raise InputError(f"{self.name}: {fault}; {suggest(self._attribute, own)}")
            yield getattr(module, self._attribute)


def _from_file(place: str, folder: Path) -> tuple[str, dict[str, ModuleText]]:
    """As a script, it imports the files beside it. Its own name is changed, so that it hides no library."""
    path = (folder / Path(place).expanduser()).absolute()
    if not path.is_file():
        raise InputError(f"{folder / place}: no such file; give the controller as {_FORMS}")
    module = "_controller_" + re.sub(r"\W", "_", path.stem)
    return module, gather(module, path, path.parent)


def _from_module(named: str, folder: Path) -> tuple[str, dict[str, ModuleText]]:
    module = named.rpartition(":")[0]
    if not all(part.isidentifier() for part in module.split(".")):
        raise InputError(f"there is no controller {named!r}; expected affine, {_FORMS}")
    for root in (folder.absolute(), *(Path(entry).absolute() for entry in sys.path)):
        if path := module_file(module, root):
            return module, gather(module, path, root)
    if file := getattr(sys.modules.get(module), "__file__", None) or _installed_file(module):
        return module, gather(module, Path(file), Path(file).parents[module.count(".") + file.endswith("__init__.py")])
    raise InputError(f"{named}: no module {module!r} is here or installed; give the controller as {_FORMS}")


def _installed_file(module: str) -> str | None:
    """Of a module that `sys.path` does not show, as in an editable install."""
    from importlib.util import find_spec

    try:
        spec = find_spec(module)
    except (ImportError, ValueError):
        return None
    return spec.origin if spec and spec.origin and spec.origin.endswith(".py") else None


class ObjectCode(ControllerCode):
    """A copy of a function, class or instance as it is now, with the globals that it uses of the user's own module."""

    def __init__(self, controller: Any) -> None:
        self.name = object_name(controller)
        require_controller(controller, self.name)
        try:
            with _pickled_by_value(getattr(controller, "func", controller)), _untracked_classes() as tracked:
                self._pickled = cloudpickle.dumps(controller)
                steady = self._pickled
                for class_id in list(tracked):  # drawn at random in each process
                    steady = steady.replace(class_id.encode(), b"")
        except (pickle.PicklingError, TypeError, AttributeError, RuntimeError) as error:
            raise InputError(
                f"the controller {self.name} cannot be copied for each day ({error}); give a class, which is made as "
                "NAME(case, plan), and open files and connections in its __init__"
            ) from None
        self.digest = _digest(steady)

    def loaded(self) -> AbstractContextManager[Any]:
        with _untracked_classes():
            return nullcontext(pickle.loads(self._pickled))


@contextmanager
def _pickled_by_value(controller: Any) -> Iterator[None]:
    """Pickle usually stores only the name of what a module defines, and a worker may lack that module."""
    module = sys.modules.get(getattr(controller, "__module__", None) or "")
    with ExitStack() as undo:
        own = module and getattr(module, "__file__", None) and is_users_own(module.__name__, str(module.__file__))
        if module and own and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            undo.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


@contextmanager
def _untracked_classes() -> Iterator[Iterable[str]]:
    """cloudpickle remembers each class that it copies, and would load a copy over the caller's own class.

    Yields the identifiers that it gives to classes within the block.
    """
    trackers = (
        cloudpickle.cloudpickle._DYNAMIC_CLASS_TRACKER_BY_ID,
        cloudpickle.cloudpickle._DYNAMIC_CLASS_TRACKER_BY_CLASS,
    )
    kept = [dict(tracker) for tracker in trackers]
    for tracker in trackers:
        tracker.clear()
    try:
        yield trackers[0]
    finally:
        for tracker, entries in zip(trackers, kept, strict=True):
            tracker.clear()
            tracker.update(entries)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def require_controller(found: Any, name: str) -> None:
    """Raise `InputError` unless it is a function of one argument, or a class of such functions that takes two."""
    is_class = inspect.isclass(found)
    fits = callable(found) and (not is_class or any("__call__" in vars(base) for base in found.__mro__))
    try:
        if fits:
            inspect.signature(found).bind(*(("case", "plan") if is_class else ("observation",)))
    except TypeError:
        fits = False
    except ValueError:  # compiled code need not have a signature
        pass
    if not fits:
        raise InputError(
            f"{name}: is no controller; expected a function of an Observation, or a class that is made as "
            "NAME(case, plan) and has __call__(self, observation)"
        )


class CodeLink(Link):
    """Makes the controller anew for each run, and turns whatever it raises into a `ControllerError`."""

    def __init__(self, code: ControllerCode) -> None:
        self.code = code
        self.controller_name = code.name
        self._loaded = ExitStack()

    def start(self, simulation: Simulation, paced: bool) -> None:
        try:
            self._controller = made_for(self._loaded.enter_context(self.code.loaded()), simulation)
        except (Exception, SystemExit) as error:
            raise ControllerError(f"the controller could not be made: {failure_text(error)}") from error

    def decide(self, observation: Observation) -> Decision:
        try:
            setpoints = self._controller(observation)
        except (Exception, SystemExit) as error:
            raise ControllerError(f"the controller failed in step {observation.step}: {failure_text(error)}") from error
        except KeyboardInterrupt as stop:
            place = users_place(traceback.walk_tb(stop.__traceback__))
            log.warning("The controller was at work on step %d%s", observation.step, place)
            raise
        if setpoints is not None:
            try:
                checked("set-point", observation.setpoints.channels, setpoints)
            except InputError as error:
                raise ControllerError(
                    f"the controller's answer for step {observation.step} is refused: {error}"
                ) from None
        return Decision(setpoints)

    def finish(self) -> dict[str, Any]:
        self._loaded.close()
        return {}


def as_link(controller: AnyController | ControllerCode | None) -> Link | None:
    """For one run. A function or class that is given as an object is used as it is, and so are its exceptions."""
    if controller is None or isinstance(controller, Link):
        return controller
    if isinstance(controller, str):
        return None if controller == "affine" else CodeLink(NamedCode(controller))
    if isinstance(controller, ControllerCode):
        return CodeLink(controller)
    if not callable(controller):
        raise InputError(f"the controller is {controller!r:.60}; expected a function, a class, a Link, or {_FORMS}")
    return FunctionLink(controller)


def failure_text(error: BaseException) -> str:
    """What was raised, and the last lines of the user's own that it passed through."""
    said = f"{type(error).__name__}: {error}" if str(error) else type(error).__name__
    return f"{said:.{_LONGEST_REASON}}{users_place(traceback.walk_tb(error.__traceback__))}"


def users_place(stack: Iterable[tuple[Any, int]]) -> str:
    """Of frames and their lines, outermost first: the user's innermost few, as " (FILE, line 9, from line 4)"."""
    places = [
        (frame.f_code.co_filename, line)
        for frame, line in stack
        if is_users_own(str(frame.f_globals.get("__name__")), frame.f_code.co_filename)
    ]
    texts = []
    last_file = None
    for file, line in list(dict.fromkeys(reversed(places)))[:_MOST_PLACES]:
        texts.append(f"line {line}" if file == last_file else f"{file}, line {line}")
        last_file = file
    return f" ({', from '.join(texts)})" if texts else ""
