//! Runs a job on a separate thread, so that Python's thread stays free for signals and callbacks.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use dcsc_gpu::options::{Arguments, Declared, ThreadOptions};
use dcsc_gpu::{Array, Encoded, Error, Event, Learned, Observer, Result, Signal, io};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use crate::classes::{Codes, Dictionary};
use crate::convert::{Raise, from_numpy, spell, to_numpy};

/// The stack size of the main thread on Linux. The command line runs its jobs with a stack of this size.
const STACK_BYTES: usize = 8 << 20;

pub enum JobOutput {
    Learned(Box<Learned>),
    Encoded(Box<Encoded>),
    /// Each signal's array, name and axis letters.
    Signals(Vec<(Array, String, Option<String>)>),
}

impl JobOutput {
    pub fn from_signals(signals: Vec<Signal>) -> Result<Self> {
        let as_array = |signal: Signal| {
            let name = signal.name().to_owned();
            let axes = signal.axes().map(str::to_owned);
            Ok((io::to_array(&[signal])?, name, axes))
        };
        signals.into_iter().map(as_array).collect::<Result<_>>().map(Self::Signals)
    }

    pub fn into_python(self, py: Python<'_>) -> PyResult<Py<PyAny>> {
        match self {
            Self::Learned(learned) => {
                let codes = Some(learned.codes).filter(|codes| !codes.examples().is_empty()).map(Codes);
                (Dictionary(learned.dictionary), codes, serde_json::json!(learned.report).to_string()).into_py_any(py)
            }
            Self::Encoded(encoded) => {
                (Codes(encoded.codes), serde_json::json!(encoded.report).to_string()).into_py_any(py)
            }
            Self::Signals(signals) => {
                let arrays = signals.into_iter().map(|(array, name, axes)| Ok((to_numpy(py, array)?, name, axes)));
                arrays.collect::<PyResult<Vec<_>>>()?.into_py_any(py)
            }
        }
    }
}

enum JobMessage {
    Event(Event),
    /// The name of one of the caller's functions, and its argument. The job waits for [`Job::answer`].
    Call(&'static str, Array),
    Done(Result<JobOutput>),
}

/// Runs one of the caller's functions on the caller's thread.
pub type Caller<'a> = &'a dyn Fn(&'static str, Array) -> Result<Array>;

/// The settings of a job that has not started yet.
pub struct JobBuilder {
    /// The number of threads, or 0 for all that the process may use.
    threads: usize,
    /// Whether the job waits for [`Job::proceed`] after each progress event.
    has_callback: bool,
    interrupt: Arc<AtomicBool>,
}

impl JobBuilder {
    pub fn new(arguments: &Arguments, has_callback: bool) -> PyResult<Self> {
        let threads = ThreadOptions::from_arguments(arguments).and_then(|options| options.count()).raise()?;
        Ok(Self { threads, has_callback, interrupt: Arc::default() })
    }

    pub fn interrupt(&self) -> Arc<AtomicBool> {
        Arc::clone(&self.interrupt)
    }

    pub fn spawn(self, work: impl FnOnce(Observer<'_>) -> Result<JobOutput> + Send + 'static) -> PyResult<Job> {
        self.spawn_with_caller(|observer, _| work(observer))
    }

    pub fn spawn_with_caller(
        self,
        work: impl FnOnce(Observer<'_>, Caller<'_>) -> Result<JobOutput> + Send + 'static,
    ) -> PyResult<Job> {
        let (sender, messages) = mpsc::channel();
        let (resume_sender, resume_receiver) = mpsc::channel();
        // Each job has its own pool, because the threads of the global pool do not exist in a forked process.
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads).stack_size(STACK_BYTES).build();
        let pool = pool.map_err(|error| PyRuntimeError::new_err(format!("threads cannot be started: {error}")))?;
        // Sending fails only after Python has dropped the job.
        let work = move || {
            let call = |name, argument| {
                sender.send(JobMessage::Call(name, argument)).or(Err(Error::Interrupted))?;
                resume_receiver.recv().ok().flatten().ok_or(Error::Interrupted)
            };
            let observer = &mut |event| {
                let waits = self.has_callback && matches!(event, Event::Progress { .. });
                if sender.send(JobMessage::Event(event)).is_ok() && waits {
                    let _ = resume_receiver.recv();
                }
            };
            let _ = sender.send(JobMessage::Done(work(observer, &call)));
        };
        std::thread::Builder::new().spawn(move || pool.install(work))?;
        Ok(Job {
            messages: Mutex::new(messages),
            resume_sender: Mutex::new(Some(resume_sender)),
            interrupt: self.interrupt,
        })
    }
}

/// A running job.
#[pyclass(frozen, module = "dcsc._native")]
pub struct Job {
    messages: Mutex<Receiver<JobMessage>>,
    resume_sender: Mutex<Option<Sender<Option<Array>>>>,
    interrupt: Arc<AtomicBool>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[pymethods]
impl Job {
    /// Waits up to `seconds` for the next message, and returns its kind and its content.
    fn poll(&self, py: Python<'_>, seconds: f64) -> PyResult<Option<(&'static str, Py<PyAny>)>> {
        Ok(Some(match py.detach(|| lock(&self.messages).recv_timeout(Duration::from_secs_f64(seconds))) {
            Ok(JobMessage::Done(output)) => ("done", output.raise()?.into_python(py)?),
            Ok(JobMessage::Call(name, argument)) => (name, to_numpy(py, argument)?.unbind()),
            Ok(JobMessage::Event(Event::Note(text) | Event::Device(text))) => {
                ("note", text.spelled(spell).into_py_any(py)?)
            }
            Ok(JobMessage::Event(Event::Warning(text) | Event::Skipped(text))) => {
                ("warning", text.spelled(spell).into_py_any(py)?)
            }
            Ok(JobMessage::Event(Event::Filters(filters))) => ("filters", Dictionary(*filters).into_py_any(py)?),
            Ok(JobMessage::Event(Event::Progress { iteration, objective, done })) => {
                ("progress", (iteration, objective, done).into_py_any(py)?)
            }
            Err(RecvTimeoutError::Timeout) => return Ok(None),
            Err(RecvTimeoutError::Disconnected) => {
                return Err(PyRuntimeError::new_err("the run failed because of a bug in dcsc; see stderr for details"));
            }
        }))
    }

    /// Lets the job continue after a progress event.
    fn proceed(&self) {
        let _ = lock(&self.resume_sender).as_ref().map(|sender| sender.send(None));
    }

    /// Gives the job the result of the function that it asked for.
    fn answer(&self, result: &Bound<'_, PyAny>) -> PyResult<()> {
        let result = from_numpy(result)?;
        let _ = lock(&self.resume_sender).as_ref().map(|sender| sender.send(Some(result)));
        Ok(())
    }

    /// Makes the job end at its next convergence check. The job no longer waits for `proceed`.
    fn stop(&self) {
        self.interrupt.store(true, Ordering::Relaxed);
        lock(&self.resume_sender).take();
    }

    /// Discards the pending messages, waits up to about `seconds`, and returns whether the job has ended.
    fn has_ended(&self, py: Python<'_>, seconds: f64) -> bool {
        py.detach(|| {
            let messages = lock(&self.messages);
            messages.try_iter().for_each(drop);
            matches!(messages.recv_timeout(Duration::from_secs_f64(seconds)), Err(RecvTimeoutError::Disconnected))
        })
    }
}
