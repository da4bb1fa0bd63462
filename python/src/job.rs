//! Runs a job on a separate thread, so that Python's thread stays free for signals and callbacks.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use dcsc_gpu::options::{Arguments, Declared, ThreadOptions};
use dcsc_gpu::{Array, Encoded, Encoder, Error, Event, LayerCodes, LayerGradients, Learned, Observer, Result, Signal};
use numpy::PyArray1;
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use crate::classes::{Codes, Dictionary, Support};
use crate::convert::{NamedArray, Raise, from_numpy, named_arrays, named_to_python, spell, to_numpy};
use crate::workers::{Workers, lock};

/// Without a callback, progress is only drawn, and waking Python more often would slow small jobs.
const PROGRESS_INTERVAL: Duration = Duration::from_millis(20);

pub enum JobOutput {
    Learned(Box<Learned>),
    Encoded(Box<Encoded>),
    Signals(Vec<NamedArray>),
    Support(Box<LayerCodes>),
    Gradients(LayerGradients),
}

impl JobOutput {
    pub fn from_signals(signals: Vec<Signal>) -> Result<Self> {
        named_arrays(signals).map(Self::Signals)
    }

    fn into_python(self, py: Python<'_>) -> PyResult<Py<PyAny>> {
        match self {
            Self::Learned(learned) => {
                let codes = Some(learned.codes).filter(|codes| !codes.examples().is_empty()).map(Codes);
                (Dictionary(learned.dictionary), codes, serde_json::json!(learned.report).to_string()).into_py_any(py)
            }
            Self::Encoded(encoded) => {
                let report = serde_json::to_string(&encoded.report).expect("a report has only text keys");
                (Codes(encoded.codes), report).into_py_any(py)
            }
            Self::Signals(arrays) => named_to_python(py, arrays),
            Self::Support(codes) => Support(codes.into()).into_py_any(py),
            Self::Gradients(gradients) => gradients.map(|values| PyArray1::from_vec(py, values)).into_py_any(py),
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
    workers: Workers,
}

pub fn thread_count(arguments: &Arguments) -> PyResult<usize> {
    ThreadOptions::from_arguments(arguments).and_then(|options| options.count()).raise()
}

impl JobBuilder {
    pub fn new(arguments: &Arguments, has_callback: bool) -> PyResult<Self> {
        Ok(Self::on(Workers::default(), thread_count(arguments)?, has_callback))
    }

    pub fn on(workers: Workers, threads: usize, has_callback: bool) -> Self {
        Self { threads, has_callback, interrupt: Arc::default(), workers }
    }

    pub fn interrupt(&self) -> Arc<AtomicBool> {
        Arc::clone(&self.interrupt)
    }

    pub fn spawn(self, work: impl FnOnce(Observer<'_>) -> Result<JobOutput> + Send + 'static) -> PyResult<Job> {
        self.spawn_with(|observer, _, _| work(observer))
    }

    pub fn spawn_with(
        self,
        work: impl FnOnce(Observer<'_>, Caller<'_>, &mut Encoder) -> Result<JobOutput> + Send + 'static,
    ) -> PyResult<Job> {
        let (sender, messages) = mpsc::channel();
        let (resume_sender, resume_receiver) = mpsc::channel();
        let last_sender = sender.clone();
        // Sending fails only after Python has dropped the job.
        let work = move |encoder: &mut Encoder| {
            let call = |name, argument| {
                sender.send(JobMessage::Call(name, argument)).or(Err(Error::Interrupted))?;
                resume_receiver.recv().ok().flatten().ok_or(Error::Interrupted)
            };
            let mut last_progress: Option<Instant> = None;
            let observer = &mut |event| {
                let is_progress = matches!(event, Event::Progress { .. });
                if is_progress && !self.has_callback {
                    if last_progress.is_some_and(|time| time.elapsed() < PROGRESS_INTERVAL) {
                        return;
                    }
                    last_progress = Some(Instant::now());
                }
                if sender.send(JobMessage::Event(event)).is_ok() && is_progress && self.has_callback {
                    let _ = resume_receiver.recv();
                }
            };
            work(observer, &call, encoder)
        };
        self.workers.spawn(self.threads, work, move |output| drop(last_sender.send(JobMessage::Done(output))))?;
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

impl Job {
    fn resume(&self, answer: Option<Array>) {
        if let Some(sender) = &*lock(&self.resume_sender) {
            // Sending fails only after the job has ended.
            let _ = sender.send(answer);
        }
    }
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
        self.resume(None);
    }

    /// Gives the job the result of the function that it asked for.
    fn answer(&self, result: &Bound<'_, PyAny>) -> PyResult<()> {
        from_numpy(result).map(|result| self.resume(Some(result)))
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
