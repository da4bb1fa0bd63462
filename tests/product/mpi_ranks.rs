//! Tests of learning with several MPI ranks, started by a real `mpirun` on the local machine.

use crate::support::*;

#[test]
fn ranks_never_overwrite_each_other() {
    let folder = Folder::new();
    let mut lines = vec![("encode a.png -d d.npz", "only `learn`")];
    lines.push(("learn", if cfg!(feature = "mpi") { "MPI sees 1" } else { "--features mpi" }));
    for (line, words) in lines {
        let outcome = folder.run_with(line, &[("OMPI_COMM_WORLD_SIZE", "2")]);
        assert!(
            outcome.status == 2 && outcome.stderr.contains(words) && folder.names().is_empty(),
            "{}",
            outcome.stderr
        );
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_rank_that_is_bound_to_one_core_warns() {
    let cpus = rustix::thread::sched_getaffinity(None).unwrap();
    let first = (0..).find(|&cpu| cpus.is_set(cpu)).unwrap().to_string();
    let folder = Folder::new();
    let mut command = std::process::Command::new("taskset");
    command.args(["-c", &first, env!("CARGO_BIN_EXE_dcsc-gpu"), "learn", "-k", "2", "--max-iterations", "0"]);
    let outcome = Outcome::of(command.current_dir(folder.path("")).env("OMPI_COMM_WORLD_SIZE", "1"));
    assert!(cpus.count() == 1 || outcome.stderr.contains("--bind-to none"), "{}", outcome.stderr);
}

#[cfg(all(feature = "mpi", target_os = "linux"))]
mod with_mpi {
    use std::process::{Command, Stdio};

    use super::*;

    const MODEL: &str = "-k 6 --filter-size 5 --tolerance 0";

    /// The command under `mpirun`, with a timeout so that a job that hangs fails its test.
    fn mpirun(folder: &Folder, ranks: usize, line: &str) -> Command {
        let mut command = Command::new("mpirun");
        command.args(["--oversubscribe", "--bind-to", "none", "--timeout", "300", "-n", &ranks.to_string()]);
        command.args(["--mca", "btl", "self,vader", "--mca", "pml", "ob1", "--mca", "mpi_yield_when_idle", "1"]);
        command
            .arg(env!("CARGO_BIN_EXE_dcsc-gpu"))
            .args(line.split(' '))
            .current_dir(folder.path(""))
            .stdin(Stdio::null());
        command.envs([("OMPI_ALLOW_RUN_AS_ROOT", "1"), ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1")]);
        command
    }

    fn report(folder: &Folder, ranks: usize, line: &str) -> serde_json::Value {
        let outcome = Outcome::of(&mut mpirun(folder, ranks, &format!("{line} --json")));
        assert_eq!(outcome.status, 0, "{line}: {}", outcome.stderr);
        serde_json::from_str(&outcome.stdout).unwrap()
    }

    fn folder_with_pictures() -> Folder {
        let folder = Folder::new();
        folder.write("in/notes.txt", "");
        for (index, height) in [20, 20, 44, 20, 20].into_iter().enumerate() {
            save_picture(folder.path(&format!("in/{index}.png")), height, 24, false, index as u64);
        }
        folder
    }

    fn assert_near(found: &serde_json::Value, expected: &serde_json::Value, line: &str) {
        let [found, expected] = [found, expected].map(|report| report["objective"].as_f64().unwrap());
        assert!((found / expected - 1.0).abs() < 1e-3, "{line}: {found} beside {expected}");
    }

    #[test]
    fn any_number_of_ranks_reaches_the_objective_of_one_process() {
        let folder = folder_with_pictures();
        for device in ["cpu", "vulkan"] {
            for (inputs, counts) in [("in", &[1, 2, 3][..]), ("in/1.png in/2.png", &[3])] {
                let line =
                    format!("learn {inputs} {MODEL} --max-iterations 12 --device {device} -o d.npz --save-codes z.npz");
                let single_process = folder.json(&line);
                for &ranks in counts {
                    let distributed = report(&folder, ranks, &line);
                    assert_near(&distributed, &single_process, &line);
                    assert_eq!(
                        (&distributed["ranks"], &distributed["examples"]),
                        (&ranks.into(), &single_process["examples"])
                    );
                    assert_eq!(folder.json("decode z.npz -d d.npz -o back")["examples"], single_process["examples"]);
                    // Ranks exchange only a few vectors of 150 taps, and nothing as large as a picture.
                    assert!(ranks == 1 || distributed["bytes_between_ranks"].as_u64().unwrap() < 5 * 150 * 8);
                }
            }
        }
    }

    #[test]
    fn ranks_fit_components_and_keep_joined_channels_together() {
        let folder = Folder::new();
        (0..3).for_each(|index| save_picture(folder.path(&format!("{index}.png")), 20, 24, true, index));
        let weights = "--joint-weight 0.05 --background-weight 3 --outlier-weight 0.2";
        let line = format!("learn 0.png 1.png 2.png {MODEL} {weights} --max-iterations 6 --device cpu");
        assert_near(&report(&folder, 2, &line), &report(&folder, 1, &line), &line);
    }

    #[test]
    fn ranks_support_streaming_online_learning_and_the_paper_schedule() {
        let folder = folder_with_pictures();
        for flags in ["--stream 1 --boundary masked", "--batch-size 3 --crop 16", "--schedule paper --precision f64"] {
            let line = format!("learn in {MODEL} --max-iterations 3 -o d.npz {flags}");
            assert_near(&report(&folder, 2, &line), &folder.json(&line), &line);
        }
    }

    #[test]
    fn a_failed_rank_ends_the_job_which_resumes_with_fewer_ranks() {
        let folder = folder_with_pictures();
        let line = format!("learn in {MODEL} -o d.npz");
        for victim in [0, 2] {
            let mut command = mpirun(&folder, 3, &format!("{line} --max-iterations 100000000"));
            let job = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
            while !folder.path("d.checkpoint.npz").exists() {
                assert!(is_running(job.id()), "the job ended by itself");
                std::thread::sleep(std::time::Duration::from_millis(20));
            }
            assert!(
                Command::new("sh")
                    .args(["-c", &format!("kill -KILL {}", children(job.id())[victim])])
                    .status()
                    .unwrap()
                    .success()
            );
            let ended = job.wait_with_output().unwrap();
            let messages = String::from_utf8_lossy(&ended.stderr);
            assert!(!ended.status.success() && messages.contains("signal 9"), "{messages}");

            let good = folder.bytes("in/4.png");
            let kept = folder.bytes("d.checkpoint.npz");
            folder.write("in/4.png", &good[..good.len() / 2]);
            let outcome = Outcome::of(&mut mpirun(&folder, 2, &format!("{line} --max-iterations 9")));
            assert!(outcome.status == 1 && outcome.stderr.contains("error: in/4.png"), "{}", outcome.stderr);
            assert!(folder.bytes("d.checkpoint.npz") == kept);
            folder.write("in/4.png", good);

            let saved =
                dcsc_gpu::io::read_dictionary(&folder.path("d.checkpoint.npz"), &Default::default(), &mut |_| {});
            let saved = saved.unwrap().training().unwrap().clone();
            let resumed =
                report(&folder, 2 - victim / 2, &format!("{line} --resume --max-iterations {}", saved.iterations + 20));
            assert!(resumed["history"].as_array().unwrap().len() == saved.iterations + 21);
            assert!(resumed["objective"].as_f64().unwrap() < 1.001 * saved.objective);
        }
    }

    fn is_running(process: u32) -> bool {
        std::fs::read_to_string(format!("/proc/{process}/stat")).is_ok_and(|stat| !stat.contains(") Z "))
    }

    /// The ids of the children of `parent`, in the order in which they were started.
    fn children(parent: u32) -> Vec<u32> {
        let is_child = |process: &u32| {
            let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap_or_default();
            status.lines().any(|line| line == format!("PPid:\t{parent}"))
        };
        let all =
            std::fs::read_dir("/proc").unwrap().filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
        let mut children: Vec<u32> = all.filter(is_child).collect();
        children.sort_unstable();
        children
    }
}
