"""A simulation's state, stored now and then so that `resume` need not compute the run again from its start."""

import time
import zipfile
from pathlib import Path

import numpy as np

from hcng_base.errors import InputError
from hcng_base.files import replacing, writing
from sim.engine.simulation import Simulation
from sim.runs.input_files import INPUT_FILES, inputs_digest

CHECKPOINT_FILE = "checkpoint.npz"
CHECKPOINT_FORMAT = 2  # differs from 1 only in the snapshot within, and `Simulation.restore` reads both
_READABLE = (1, CHECKPOINT_FORMAT)
_EVERY_S = 1.0  # of time spent on steps, which is about what `resume` has to repeat
_COST_SHARE = 0.01  # of that time, at most
_STATE = "state/"
_REMEDY = "delete it, and `resume` computes the state from the journal"


class Checkpoints:
    """Keeps a folder's one checkpoint. `due_s` is the time spent on steps at which to `save` the next."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / CHECKPOINT_FILE
        self._digest = inputs_digest(folder)
        self.due_s = _EVERY_S

    def save(self, simulation: Simulation, busy_s: float) -> None:
        """Replace the checkpoint in one move. `busy_s` is the time spent on steps so far."""
        began_s = time.thread_time()
        about = {
            "format": CHECKPOINT_FORMAT,
            "run_id": simulation.info.run_id,
            "inputs": self._digest,
            "step": simulation.frame.step,
        }
        arrays = about | {_STATE + name: array for name, array in simulation.snapshot().items()}
        with writing(self._path), replacing(self._path) as draft, zipfile.ZipFile(draft, "w") as archive:
            for name, array in arrays.items():
                with archive.open(f"{name}.npy", "w") as member:
                    np.save(member, np.asarray(array), allow_pickle=False)
        self.due_s = busy_s + max(_EVERY_S, (time.thread_time() - began_s) / _COST_SHARE)

    def discard(self) -> None:
        """Once the run is finished."""
        with writing(self._path):
            self._path.unlink(missing_ok=True)


def restore_checkpoint(folder: Path, simulation: Simulation, last_step: int) -> None:
    """Move a simulation to the folder's checkpoint, if there is one that is no later than `last_step`."""
    path = folder / CHECKPOINT_FILE
    if not path.exists():
        return
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        version = int(arrays["format"])
        if version in _READABLE:
            run_id, digest, step = str(arrays["run_id"]), str(arrays["inputs"]), int(arrays["step"])
    except Exception as error:  # a damaged archive raises almost anything
        raise InputError(f"{path}: is damaged ({error}); {_REMEDY}") from None
    if version not in _READABLE:
        raise InputError(f"{path}: has format {version}, but this release reads {CHECKPOINT_FORMAT}; {_REMEDY}")
    if run_id != simulation.info.run_id:
        raise InputError(f"{path}: belongs to another run; {_REMEDY}")
    if digest != inputs_digest(folder):
        files = " or ".join(name for name in INPUT_FILES if (folder / name).exists())
        raise InputError(f"{folder}: {files} has changed since the run stopped; restore it from a copy, or run again")
    if step <= last_step:
        try:
            simulation.restore({name.removeprefix(_STATE): a for name, a in arrays.items() if name.startswith(_STATE)})
        except (InputError, KeyError, ValueError, TypeError):
            raise InputError(f"{path}: does not fit the run as this release builds it; {_REMEDY}") from None
