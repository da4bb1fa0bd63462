//! Handles Ctrl-C (SIGINT) and SIGTERM.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGINT, SIGTERM};

use super::console::print_message;

pub const EXIT_INTERRUPTED: u8 = 130;
const POLL_INTERVAL: Duration = Duration::from_millis(10);
/// `timeout` and batch systems can deliver one signal several times. A second Ctrl-C therefore ends the process
/// only if it comes at least this long after the first signal.
const DUPLICATE_WINDOW: Duration = Duration::from_secs(1);

#[derive(Clone, Default)]
pub struct Interrupts {
    /// Set by [`Self::defer`]. It holds the message, if any, to print at the first signal.
    deferred: Arc<OnceLock<Option<String>>>,
    stop: Arc<AtomicBool>,
}

impl Interrupts {
    /// Starts a thread that watches for signals. Until [`Self::defer`] is called, a signal ends the process at once.
    pub fn watch() -> Self {
        let interrupts = Self::default();
        let got_sigint = Arc::new(AtomicBool::new(false));
        let got_sigterm = Arc::new(AtomicBool::new(false));
        let flags = [(SIGINT, got_sigint.clone()), (SIGTERM, got_sigterm.clone())];
        let state = interrupts.clone();
        let watch = move || {
            let mut first_signal_time: Option<Instant> = None;
            loop {
                std::thread::sleep(POLL_INTERVAL);
                let is_sigint = got_sigint.swap(false, Relaxed);
                if !(is_sigint | got_sigterm.swap(false, Relaxed)) {
                    continue;
                } else if state.deferred.get().is_none()
                    || (is_sigint && first_signal_time.is_some_and(|time| time.elapsed() > DUPLICATE_WINDOW))
                {
                    signal_hook::low_level::exit(EXIT_INTERRUPTED.into());
                } else if !state.stop.swap(true, Relaxed) {
                    first_signal_time = Some(Instant::now());
                    state.deferred.get().into_iter().flatten().for_each(print_message);
                }
            }
        };
        // If the thread cannot start or a handler cannot be registered, the signal keeps its default effect.
        if std::thread::Builder::new().spawn(watch).is_ok() {
            flags.into_iter().for_each(|(signal, flag)| drop(signal_hook::flag::register(signal, flag)));
        }
        // With this handler, a write beyond `ulimit -f` returns an error, as a write to a full disk does.
        #[cfg(unix)]
        let _ = signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Arc::new(AtomicBool::new(false)));
        interrupts
    }

    /// Lets the run save its work: from now on, the first signal only prints `message` and sets the returned flag.
    pub fn defer(&self, message: Option<String>) -> Arc<AtomicBool> {
        self.deferred.get_or_init(|| message);
        self.stop.clone()
    }
}
