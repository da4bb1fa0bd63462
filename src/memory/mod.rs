//! Finds how much memory this process may use.

mod budget;

use std::path::Path;

pub use budget::MemoryBudget;

/// The bytes that are free now, both on the machine and within the limits of the container or batch job.
pub fn available() -> u64 {
    let mut system = sysinfo::System::new();
    system.refresh_memory_specifics(sysinfo::MemoryRefreshKind::nothing().with_ram());
    let free_on_machine = free_on_machine(system.total_memory(), system.used_memory(), system.available_memory());
    let groups = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    free_on_machine
        .into_iter()
        .chain(free_in_control_groups(&groups, Path::new("/sys/fs/cgroup")))
        .min()
        .unwrap_or(u64::MAX)
}

/// On macOS, the memory that `sysinfo` calls available includes the active pages of other programs.
fn free_on_machine(total: u64, used: u64, available: u64) -> Option<u64> {
    (available > 0).then(|| available.min(total.saturating_sub(used)))
}

/// The smallest number of free bytes in the process's control group and its ancestors. `sysinfo` checks only the root
/// group.
fn free_in_control_groups(groups: &str, root: &Path) -> Option<u64> {
    let free_for_line = |line: &str| {
        let (mount, limit_files, usage_key, group_path) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            // Above `memory.high` the kernel does not end the process, but slows it almost to a stop.
            [_, "", group_path] => (root.to_owned(), &["memory.max", "memory.high"][..], "anon ", group_path),
            [_, kinds, group_path] if kinds.split(',').any(|kind| kind == "memory") => {
                (root.join("memory"), &["memory.limit_in_bytes"][..], "total_rss ", group_path)
            }
            _ => return None,
        };
        let free_in_group = |group: &Path| {
            let read = |name: &str| std::fs::read_to_string(mount.join(group).join(name)).ok();
            let limit: u64 = limit_files.iter().filter_map(|file| read(file)?.trim().parse().ok()).min()?;
            // The page cache is not counted as used, because the kernel can reclaim it.
            let used = read("memory.stat")
                .and_then(|text| text.lines().find_map(|line| line.strip_prefix(usage_key)?.parse().ok()));
            Some(limit.saturating_sub(used.unwrap_or(0)))
        };
        Path::new(group_path.trim_start_matches('/')).ancestors().filter_map(free_in_group).min()
    };
    groups.lines().filter_map(free_for_line).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn memory_that_other_programs_use_is_not_free() {
        assert_eq!(free_on_machine(16, 11, 13), Some(5));
        assert_eq!(free_on_machine(0, 0, 0), None);
    }

    #[test]
    fn the_tightest_control_group_counts() {
        let root = tempfile::tempdir().unwrap();
        for (file, text) in [
            ("job/step/memory.max", "max\n"),
            ("job/throttled/memory.max", "max\n"),
            ("job/throttled/memory.high", "900\n"),
            ("job/memory.max", "5000\n"),
            ("job/memory.high", "max\n"),
            ("job/memory.stat", "anon 1000\nfile 3000\n"),
            ("memory/memory.limit_in_bytes", "700\n"),
        ] {
            std::fs::create_dir_all(root.path().join(file).parent().unwrap()).unwrap();
            std::fs::write(root.path().join(file), text).unwrap();
        }
        assert_eq!(free_in_control_groups("0::/job/step\n", root.path()), Some(4000));
        assert_eq!(free_in_control_groups("0::/job/throttled\n", root.path()), Some(900));
        assert_eq!(free_in_control_groups("4:memory:/docker/1f\n3:cpu:/job\n", root.path()), Some(700));
        assert_eq!(free_in_control_groups("0::/\n", root.path()), None);
    }
}
