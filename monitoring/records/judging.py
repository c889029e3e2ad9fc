"""Judging a recording's frames again, each by the limits of the release that computed it."""

from collections.abc import Iterable, Iterator
from typing import Any

from hcng_base.arrays import Floats, widened
from monitoring.frames import Frame, RunInfo, Violation
from monitoring.limits.judge import Judge
from monitoring.records.recording import Recording, Stage

_LATER_FIGURES = ("plant_violation_minutes", "unserved_cost", "unknown_steps")  # the first release stored none


def judged(judge: Judge, stages: list[Stage], vectors: Iterable[Floats]) -> Iterator[Frame]:
    """The frames from step 0 on, with the channels of `judge`. Once they have all been taken, it holds their score."""
    channels = judge.info.channels
    successors = iter([*(Judge(stage.info) for stage in stages), judge])
    last_steps = {stage.last_step for stage in stages}
    present = next(successors)
    for step, vector in enumerate(vectors):
        frame = present.frame(widened(vector, len(channels)), step)
        frame.channels = channels
        if step in last_steps:
            state = present.state()
            present = next(successors)
            present.restore(state, step)
        yield frame


def judge_again(info: RunInfo, stages: list[Stage], vectors: Iterable[Floats]) -> tuple[Judge, list[Violation], int]:
    """The judge after the last frame, the violations that had ended by then, and the number of frames."""
    judge = Judge(info)
    ended: list[Violation] = []
    frames = 0
    for frame in judged(judge, stages, vectors):
        ended += (violation for violation in frame.events if violation.end_s is not None)
        frames += 1
    return judge, ended, frames


def full_summary(recording: Recording) -> dict[str, Any]:
    """The stored summary, with the figures that its release did not store worked out from the frames."""
    if all(key in recording.summary for key in _LATER_FIGURES):
        return recording.summary
    judge, _, frames = judge_again(recording.info, recording.stages, recording.vectors())
    return judge.summary(max(frames - 1, 0)) | recording.summary
