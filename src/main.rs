//! The `dcsc-gpu` program.

fn main() -> std::process::ExitCode {
    // Without a desktop session, Mesa's device-selection layer prints an error that looks like an error of ours.
    if cfg!(target_os = "linux") && std::env::var_os("XDG_RUNTIME_DIR").is_none() {
        // SAFETY: no other thread exists yet, so nothing can be reading the environment.
        unsafe { std::env::set_var("NODEVICE_SELECT", "1") };
    }
    dcsc_gpu::cli::run(std::env::args_os().skip(1).collect()).into()
}
