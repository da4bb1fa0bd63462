//! Ctrl-C and SIGTERM.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGINT, SIGTERM};

use super::console::say;

pub const INTERRUPTED: u8 = 130;
const POLL: Duration = Duration::from_millis(10);
/// `timeout` and batch systems send one signal by several routes, so only a later one insists.
const ECHO: Duration = Duration::from_secs(1);

#[derive(Clone, Default)]
pub struct Interrupts {
    /// Set once there is work to save.
    message: Arc<OnceLock<String>>,
    stop: Arc<AtomicBool>,
}

impl Interrupts {
    /// Until [`Self::defer`], a signal ends the process at once.
    pub fn watch() -> Self {
        let interrupts = Self::default();
        let [pressed, terminated] = [(); 2].map(|()| Arc::new(AtomicBool::new(false)));
        let own = interrupts.clone();
        let flags = [(SIGINT, pressed.clone()), (SIGTERM, terminated.clone())];
        let watch = move || {
            let mut first: Option<Instant> = None;
            loop {
                std::thread::sleep(POLL);
                let is_pressed = pressed.swap(false, Relaxed);
                if !(is_pressed | terminated.swap(false, Relaxed)) {
                    continue;
                } else if own.message.get().is_none()
                    || (is_pressed && first.is_some_and(|first| first.elapsed() > ECHO))
                {
                    signal_hook::low_level::exit(INTERRUPTED.into());
                } else if !own.stop.swap(true, Relaxed) {
                    first = Some(Instant::now());
                    own.message.get().filter(|message| !message.is_empty()).into_iter().for_each(say);
                }
            }
        };
        // Where any of this fails, a signal keeps its usual effect.
        if std::thread::Builder::new().spawn(watch).is_ok() {
            flags.into_iter().for_each(|(signal, flag)| drop(signal_hook::flag::register(signal, flag)));
        }
        // A file beyond `ulimit -f` is then an error like a full disk.
        #[cfg(unix)]
        let _ = signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Arc::new(AtomicBool::new(false)));
        interrupts
    }

    /// From here on a signal only sets the flag that this returns, and the first says any `message`.
    pub fn defer(&self, message: String) -> Arc<AtomicBool> {
        self.message.get_or_init(|| message);
        self.stop.clone()
    }
}
