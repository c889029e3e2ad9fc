"""What the feed keeps of a run for subscribers that missed it, in bounded memory."""

import os
import tempfile
from array import array
from collections import deque
from itertools import islice
from pathlib import Path

from hcng_base.files import writing
from monitoring.frames import Frame

_PAGE_MESSAGES = 256
_PAGE_BYTES = 1 << 20
_SPILL_BYTES = 1 << 20
_FRAME_MEMORY_BYTES = 32 << 20
_FRAME_OVERHEAD_BYTES = 400  # the Python objects around a frame's vector


class MessageLog:
    """Every message of a topic. Full pages go to a temporary file, and leave only their place in it behind."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_SPILL_BYTES)  # noqa: SIM115 (closed by `close`)
        self._offsets = array("q", [0])
        self._newest: list[bytes] = []
        self.count = 0

    def append(self, message: bytes) -> None:
        """Keep a message, which must hold no line break."""
        self._newest.append(message)
        self.count += 1
        if len(self._newest) == _PAGE_MESSAGES:
            with writing(Path(tempfile.gettempdir())):
                self._file.seek(0, os.SEEK_END)
                self._offsets.append(self._offsets[-1] + self._file.write(b"\n".join(self._newest)))
                self._file.flush()
            self._newest = []

    def page(self, first: int) -> list[bytes]:
        """Some messages from number `first` on, or none if there are none yet."""
        page, skipped = divmod(first, _PAGE_MESSAGES)
        if first >= self.count:
            return []
        if page == len(self._offsets) - 1:
            return self._newest[skipped:]
        self._file.seek(self._offsets[page])
        return self._file.read(self._offsets[page + 1] - self._offsets[page]).split(b"\n")[skipped:]

    def close(self) -> None:
        """Delete the temporary file."""
        self._file.close()


class FrameRing:
    """The newest frames, each with the wall time at which it was published. The run's folder has them all."""

    def __init__(self, channels: int) -> None:
        frame_bytes = 8 * channels + _FRAME_OVERHEAD_BYTES
        self._frames: deque[tuple[Frame, float]] = deque(maxlen=max(_FRAME_MEMORY_BYTES // frame_bytes, 1))
        self._page_frames = min(max(_PAGE_BYTES // frame_bytes, 1), _PAGE_MESSAGES)
        self.count = 0

    def append(self, frame: Frame, wall_time_s: float) -> None:
        """Keep a frame, and drop the oldest if there is no room."""
        self._frames.append((frame, wall_time_s))
        self.count += 1

    def page(self, first: int) -> tuple[int, list[tuple[Frame, float]]]:
        """Some frames from number `first` on, or from the oldest that is kept, with the number of the first one."""
        oldest = self.count - len(self._frames)
        first = max(first, oldest)
        return first, list(islice(self._frames, first - oldest, first - oldest + self._page_frames))
