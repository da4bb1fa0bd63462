"""Waits for a native job, and handles its messages, the progress bar, the caller's callback and Ctrl-C."""

import dataclasses
import logging
import os
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from . import _native
from ._dictionary import Dictionary

#: The longest time for which Python cannot handle a signal such as Ctrl-C.
_POLL_SECONDS = 0.05
#: How long to wait for a job to end after an exception has stopped it.
_STOP_TIMEOUT_SECONDS = 0.4
#: With `progress=None`, the progress bar appears only after this time.
_BAR_DELAY_SECONDS = 0.5


@dataclasses.dataclass(frozen=True)
class Progress:
    """The state of a run. A `callback` receives one each time that the solver measures the objective.

    Attributes
    ----------
    iteration : int
        The number of iterations so far: outer iterations in `learn`, and ADMM iterations or sweeps during coding.
    objective : float
        The current value of the objective. During coding, the value covers only the current example.
    seconds : float
        The time since the start of the run.
    done : float
        An estimate of the fraction of the run that is complete, from 0 to 1.
    dictionary : Dictionary or None
        The current filters in `learn`, and None in the other functions.

    Examples
    --------
    >>> def stop_early(progress):
    ...     return progress.iteration >= 2
    >>> signal = np.sin(np.arange(64))
    >>> dcsc.learn(signal, filters=2, filter_size=5, callback=stop_early).report["stop_reason"]
    'interrupted'
    """

    iteration: int
    objective: float
    seconds: float
    done: float
    dictionary: Dictionary | None


Callback: TypeAlias = Callable[[Progress], object]


def has_callback(callback: Callback | None) -> bool:
    if not (callback is None or callable(callback)):
        raise TypeError("callback must be a function that takes a Progress")
    return callback is not None


class _ProgressBar:
    def __init__(self, is_enabled: bool | None) -> None:
        is_interactive = "ipykernel" in sys.modules or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())
        self._is_enabled = is_interactive if is_enabled is None else is_enabled
        self._delay = _BAR_DELAY_SECONDS if is_enabled is None else 0.0
        self._bar: Any = None

    def show(self, progress: Progress) -> None:
        if not self._is_enabled or progress.seconds < self._delay:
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


def _callers_level() -> int:
    """Return the `stacklevel` of the first frame outside this package."""
    level = 1
    while sys._getframe(level).f_code.co_filename.startswith(os.path.dirname(__file__) + os.sep):
        level += 1
    return level


def wait_for_result(
    job: _native.Job,
    progress: bool | None = False,
    callback: Callback | None = None,
    has_checkpoint: bool = False,
    functions: Mapping[str, Callable[[Any], Any]] | None = None,
) -> Any:
    """Return the result of the job. An exception during the wait, such as `KeyboardInterrupt`, stops the job.

    The job may ask for the results of `functions`, by their names.
    """
    start_time = time.perf_counter()
    bar = _ProgressBar(progress)
    dictionary = None
    is_stopped = False
    try:
        while True:
            if (message := job.poll(_POLL_SECONDS)) is None:
                continue
            kind, content = message
            if kind == "done":
                return content
            if kind == "note":
                logging.getLogger("dcsc").info("%s", content)
            elif kind == "warning":
                warnings.warn(content, stacklevel=_callers_level())
            elif functions and kind in functions:
                job.answer(functions[kind](content))
            elif kind == "filters":
                dictionary = Dictionary._from_native(content)
            elif kind == "progress" and not is_stopped:
                iteration, objective, done = content
                state = Progress(iteration, objective, time.perf_counter() - start_time, done, dictionary)
                bar.show(state)
                if callback is not None:
                    is_stopped = bool(callback(state))
                    job.stop() if is_stopped else job.proceed()
    except BaseException:
        # A long step may finish in the background. If the job must save a checkpoint, wait until it has done so.
        job.stop()
        deadline = time.perf_counter() + _STOP_TIMEOUT_SECONDS
        while not job.has_ended(_POLL_SECONDS) and (has_checkpoint or time.perf_counter() < deadline):
            pass
        raise
    finally:
        bar.close()
