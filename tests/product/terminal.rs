//! Tests of the output to terminals and logs, and of shell completion.

use std::process::Command;

use crate::support::*;

/// Runs the command in a pseudo-terminal, and returns all of its output.
#[cfg(target_os = "linux")]
fn on_a_terminal(folder: &Folder, line: &str, no_color: &str) -> String {
    let mut script = Command::new("script");
    script.args(["-qec", &format!("\"$DCSC\" {line}"), "/dev/null"]).current_dir(folder.path(""));
    let variables = [("DCSC", env!("CARGO_BIN_EXE_dcsc-gpu")), ("TERM", "xterm"), ("NO_COLOR", no_color)];
    Outcome::of(script.envs(variables).env_remove("CLICOLOR_FORCE").env_remove("CLICOLOR")).stdout
}

#[test]
#[cfg(target_os = "linux")]
fn a_terminal_gets_a_progress_bar_and_colour_unless_no_color_is_set() {
    let is_styled = |text: &str| {
        text.split("\x1b[")
            .skip(1)
            .any(|rest| rest.trim_start_matches(|c: char| c.is_ascii_digit() || c == ';').starts_with('m'))
    };
    let folder = Folder::new();
    for line in ["learn --help", "learn --nonsense"] {
        assert!(
            is_styled(&on_a_terminal(&folder, line, "")) && !is_styled(&on_a_terminal(&folder, line, "1")),
            "{line}"
        );
    }
    let run = on_a_terminal(&folder, "learn -k 4 --max-iterations 3", "1");
    assert!(run.contains('░') && !is_styled(&run), "{run}");
}

#[test]
fn a_log_gets_plain_lines_and_stdout_only_the_result() {
    let Outcome { stdout, stderr, .. } = Folder::new().run("learn -k 4 --max-iterations 3");
    assert!(stdout.starts_with("objective") && stdout.lines().count() == 1, "{stdout}");
    assert!(stderr.contains("wrote dictionary.npz") && !stderr.contains(['\r', '\x1b', '░']), "{stderr}");
}

#[test]
fn bash_completes_flags_and_their_values() {
    let folder = Folder::new();
    folder.write("completions", folder.run("completions bash").stdout);
    for (words, offered) in [("learn --repo", "--report\n"), ("encode --device v", "vulkan\n")] {
        let line = format!(
            "source completions; COMP_WORDS=(dcsc-gpu {words}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1)); \
             $(complete -p dcsc-gpu | grep -o '_[a-z_-]*') dcsc-gpu ${{COMP_WORDS[-1]}} ${{COMP_WORDS[-2]}}; echo ${{COMPREPLY[@]}}"
        );
        assert_eq!(Outcome::of(Command::new("bash").args(["-c", &line]).current_dir(folder.path(""))).stdout, offered);
    }
    assert!(
        ["zsh", "fish", "powershell"]
            .iter()
            .all(|shell| folder.run(&format!("completions {shell}")).stdout.contains("beta-ratio"))
    );
}
