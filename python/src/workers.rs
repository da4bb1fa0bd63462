//! The threads and the encoder that one job leaves for the next.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use dcsc_gpu::Encoder;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// The stack size of the main thread on Linux. The command line runs its jobs with a stack of this size.
const STACK_BYTES: usize = 8 << 20;

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A running job has its pool to itself. A job that starts meanwhile, or in a forked process, makes a new one.
#[pyclass(frozen, from_py_object, module = "dcsc._native")]
#[derive(Clone, Default)]
pub struct Workers(Arc<Mutex<Option<Idle>>>);

struct Idle {
    process: u32,
    threads: usize,
    /// It is `None` once it has been taken.
    parts: Option<(Arc<ThreadPool>, Encoder)>,
}

impl Drop for Idle {
    /// A forked process has neither the threads nor the GPU of its parent, so it must not wait for them to close.
    fn drop(&mut self) {
        if self.process != std::process::id() {
            std::mem::forget(self.parts.take());
        }
    }
}

#[pymethods]
impl Workers {
    #[new]
    fn new() -> Self {
        Self::default()
    }
}

impl Workers {
    /// Runs `work` in a pool of this many `threads`, and passes its result to `finish` once the pool is free again.
    pub fn spawn<T>(
        self,
        threads: usize,
        work: impl FnOnce(&mut Encoder) -> T + Send + 'static,
        finish: impl FnOnce(T) + Send + 'static,
    ) -> PyResult<()> {
        let process = std::process::id();
        let idle = lock(&self.0).take().filter(|idle| idle.process == process);
        let has_same_threads = idle.as_ref().is_some_and(|idle| idle.threads == threads);
        let (pool, encoder) = idle.and_then(|mut idle| idle.parts.take()).unzip();
        let mut encoder = encoder.unwrap_or_default();
        let pool = match pool.filter(|_| has_same_threads) {
            Some(pool) => pool,
            None => {
                // A panic has printed its message, and Python sees that the job has ended without a result.
                let pool = ThreadPoolBuilder::new().num_threads(threads).stack_size(STACK_BYTES).panic_handler(drop);
                let fail = |error| PyRuntimeError::new_err(format!("threads cannot be started: {error}"));
                Arc::new(pool.build().map_err(fail)?)
            }
        };
        Arc::clone(&pool).spawn(move || {
            let result = work(&mut encoder);
            *lock(&self.0) = Some(Idle { process, threads, parts: Some((pool, encoder)) });
            // If no caller keeps these workers, the GPU closes here, before Python can end the process.
            drop(self);
            finish(result);
        });
        Ok(())
    }
}
