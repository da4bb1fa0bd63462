//! A run on a thread of its own, so that Python's stays free for signals and callbacks.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use dcsc_gpu::{Array, Encoded, Event, Learned, Observer, Result, Signal, io};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use crate::convert::{Raise, to_numpy};
use crate::stored::{Codes, Dictionary};

/// That of a process's first thread on Linux, where the command runs.
const STACK_BYTES: usize = 8 << 20;

pub enum Outcome {
    Learned(Box<Learned>),
    Encoded(Box<Encoded>),
    /// Each with its name, and the letters of its axes.
    Signals(Vec<(Array, String, Option<String>)>),
}

impl Outcome {
    pub fn of_signals(signals: Vec<Signal>) -> Result<Self> {
        let as_array = |signal: Signal| {
            let name = signal.name().to_owned();
            let axes = signal.axes().map(str::to_owned);
            Ok((io::to_array(&[signal])?, name, axes))
        };
        signals.into_iter().map(as_array).collect::<Result<_>>().map(Self::Signals)
    }

    fn into_python(self, py: Python<'_>) -> PyResult<Py<PyAny>> {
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

enum Message {
    Event(Event),
    Done(Result<Outcome>),
}

/// A job that is yet to be given its work.
#[derive(Default)]
pub struct Start {
    /// 0 for all.
    pub threads: usize,
    /// Whether it waits for [`Job::go_on`] after each check.
    pub waits: bool,
    pub interrupt: Arc<AtomicBool>,
}

impl Start {
    pub fn interrupt(&self) -> Arc<AtomicBool> {
        Arc::clone(&self.interrupt)
    }

    pub fn run(self, work: impl FnOnce(Observer<'_>) -> Result<Outcome> + Send + 'static) -> PyResult<Job> {
        let (sender, messages) = mpsc::channel();
        let (go_on, answers) = mpsc::channel();
        // A pool of its own, as the global one would be dead in a forked process.
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads).stack_size(STACK_BYTES).build();
        let pool = pool.map_err(|error| PyRuntimeError::new_err(format!("threads cannot be started: {error}")))?;
        // Sending fails only once Python has left the job behind.
        let work = move || {
            let outcome = work(&mut |event| {
                let waits = self.waits && matches!(event, Event::Progress { .. });
                if sender.send(Message::Event(event)).is_ok() && waits {
                    let _ = answers.recv();
                }
            });
            let _ = sender.send(Message::Done(outcome));
        };
        std::thread::Builder::new().spawn(move || pool.install(work))?;
        Ok(Job { messages: Mutex::new(messages), go_on: Mutex::new(Some(go_on)), interrupt: self.interrupt })
    }
}

#[pyclass(frozen, module = "dcsc._native")]
pub struct Job {
    messages: Mutex<Receiver<Message>>,
    go_on: Mutex<Option<Sender<()>>>,
    interrupt: Arc<AtomicBool>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[pymethods]
impl Job {
    /// The kind and the content of the next message, if one comes in so many seconds.
    fn poll(&self, py: Python<'_>, seconds: f64) -> PyResult<Option<(&'static str, Py<PyAny>)>> {
        Ok(Some(match py.detach(|| lock(&self.messages).recv_timeout(Duration::from_secs_f64(seconds))) {
            Ok(Message::Done(outcome)) => ("done", outcome.raise()?.into_python(py)?),
            Ok(Message::Event(Event::Note(text) | Event::Device(text))) => ("note", text.into_py_any(py)?),
            Ok(Message::Event(Event::Warning(text))) => ("warning", text.into_py_any(py)?),
            Ok(Message::Event(Event::Filters(filters))) => ("filters", Dictionary(*filters).into_py_any(py)?),
            Ok(Message::Event(Event::Progress { iteration, objective, done, .. })) => {
                ("progress", (iteration, objective, done).into_py_any(py)?)
            }
            Ok(Message::Event(_)) | Err(RecvTimeoutError::Timeout) => return Ok(None),
            Err(RecvTimeoutError::Disconnected) => {
                return Err(PyRuntimeError::new_err("the run failed by a fault of dcsc's own; stderr says where"));
            }
        }))
    }

    fn go_on(&self) {
        let _ = lock(&self.go_on).as_ref().map(|go_on| go_on.send(()));
    }

    /// It then ends at its next check, and waits no more.
    fn stop(&self) {
        self.interrupt.store(true, Ordering::Relaxed);
        lock(&self.go_on).take();
    }

    /// Drops its messages, and says whether it has ended within about so many seconds.
    fn has_ended(&self, py: Python<'_>, seconds: f64) -> bool {
        py.detach(|| {
            let messages = lock(&self.messages);
            messages.try_iter().for_each(drop);
            matches!(messages.recv_timeout(Duration::from_secs_f64(seconds)), Err(RecvTimeoutError::Disconnected))
        })
    }
}
