"""Attends a job: its messages, its progress bar, the caller's callback, and Ctrl-C."""

import dataclasses
import logging
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any, TypeAlias

from . import _native
from ._dictionary import Dictionary
from ._messages import translate

#: In seconds: how long a signal may wait, how long a stopped job is waited for, and when the bar appears.
_POLL, _GRACE, _QUIET = 0.05, 0.4, 0.5


@dataclasses.dataclass(frozen=True)
class Progress:
    """What a callback is told at each check."""

    iteration: int
    #: While coding, that of the present example.
    objective: float
    seconds: float
    #: An estimate of the share of the run that is done, from 0 to 1.
    done: float
    #: While learning, the filters so far.
    dictionary: Dictionary | None


Callback: TypeAlias = Callable[[Progress], object]


class _Bar:
    def __init__(self, is_wanted: bool | None) -> None:
        is_seen = "ipykernel" in sys.modules or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())
        self._is_wanted, self._quiet = (is_seen, _QUIET) if is_wanted is None else (is_wanted, 0.0)
        self._bar: Any = None

    def show(self, progress: Progress) -> None:
        if not self._is_wanted or progress.seconds < self._quiet:
            return
        text = f"iteration {progress.iteration}, objective {progress.objective:.6g}"
        if self._bar is None:
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar:24}| {desc}"
            self._bar = tqdm(desc=text, total=1.0, leave=False, miniters=0, bar_format=layout)
        self._bar.set_description_str(text, refresh=False)
        self._bar.update(max(0.0, min(progress.done, 0.999) - self._bar.n))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def attend(
    job: _native.Job, progress: bool | None = False, callback: Callback | None = None, has_checkpoint: bool = False
) -> Any:
    """The job's result. Whatever is raised meanwhile stops it."""
    began, bar, dictionary, is_stopped = time.perf_counter(), _Bar(progress), None, False
    try:
        while True:
            if (message := job.poll(_POLL)) is None:
                continue
            kind, content = message
            if kind == "done":
                return content
            if kind == "note":
                logging.getLogger("dcsc").info("%s", translate(content))
            elif kind == "warning":
                warnings.warn(translate(content), stacklevel=3)
            elif kind == "filters":
                dictionary = Dictionary._of(content)
            elif kind == "progress" and not is_stopped:
                now = Progress(content[0], content[1], time.perf_counter() - began, content[2], dictionary)
                bar.show(now)
                if callback is not None:
                    is_stopped = bool(callback(now))
                    job.stop() if is_stopped else job.go_on()
    except BaseException:
        # A long step ends in the background, unless there is a checkpoint to save after it.
        job.stop()
        deadline = time.perf_counter() + _GRACE
        while not job.has_ended(_POLL) and (has_checkpoint or time.perf_counter() < deadline):
            pass
        raise
    finally:
        bar.close()
