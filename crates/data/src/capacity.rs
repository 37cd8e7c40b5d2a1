//! How much memory this process may still take.

use std::fmt::Display;
use std::fs::read_to_string;
use std::path::Path;
use std::sync::LazyLock;

use crate::error::{DataError, refuse};

/// What is assumed where the system does not tell.
const USUAL_MEMORY: u64 = 64 << 30;
/// Requests below this are not worth a look at the system's files.
const SMALL: f64 = (1 << 20) as f64;

struct Limit {
    name: &'static str,
    bytes: u64,
    /// The line of /proc/self/status that counts against it.
    usage: &'static str,
}

static LIMITS: LazyLock<Vec<Limit>> = LazyLock::new(|| limits(Path::new("/")));

/// Refuses to set aside `bytes` more if they cannot fit beside what the process holds.
///
/// On Linux the limits are the machine's memory, that of the control group (a container, a Slurm job, a systemd unit)
/// and `ulimit -v` and `-d`. Elsewhere the limit is 64 GiB. `bytes` is a float so that a product cannot overflow.
///
/// ```
/// let error = bilevel_data::check_memory(8e15, "the coefficients", "use fewer classes").unwrap_err();
/// assert!(error.to_string().starts_with("the coefficients would take 8000000.0 GB"));
/// ```
pub fn check_memory(bytes: f64, what: impl Display, fix: impl Display) -> Result<(), DataError> {
    if bytes < SMALL {
        return Ok(());
    }
    let status = read_to_string("/proc/self/status").unwrap_or_default();
    let held = |limit: &Limit| number_after(&status, limit.usage).map_or(0, |kilobytes| kilobytes << 10);
    let room = |limit: &&Limit| limit.bytes.saturating_sub(held(limit));
    if let Some(limit) = LIMITS.iter().min_by_key(room).filter(|limit| bytes > room(limit) as f64) {
        refuse!(
            "{what} would take {}, but {} is {}, of which {} is in use; {fix}",
            size(bytes),
            limit.name,
            size(limit.bytes as f64),
            size(held(limit) as f64)
        );
    }
    Ok(())
}

/// The least of the limits, whatever is in use.
pub(crate) fn ceiling() -> u64 {
    LIMITS.iter().map(|limit| limit.bytes).min().unwrap_or(USUAL_MEMORY)
}

fn size(bytes: f64) -> String {
    match bytes {
        ..1e9 => format!("{:.0} MB", bytes / 1e6),
        ..1e18 => format!("{:.1} GB", bytes / 1e9),
        _ => format!("{:.1e} GB", bytes / 1e9),
    }
}

/// The limits that the system's files under `root` state.
fn limits(root: &Path) -> Vec<Limit> {
    let read = |path| read_to_string(root.join(path)).unwrap_or_default();
    let machine = number_after(&read("proc/meminfo"), "MemTotal:").map(|kilobytes| kilobytes << 10);
    let own = read("proc/self/limits");
    [
        ("the machine's memory", machine.or(Some(USUAL_MEMORY)), "RssAnon:"),
        ("the memory of this container or job", group_limit(root, &read("proc/self/cgroup")), "RssAnon:"),
        ("`ulimit -v`", number_after(&own, "Max address space"), "VmSize:"),
        ("`ulimit -d`", number_after(&own, "Max data size"), "VmData:"),
    ]
    .into_iter()
    .filter_map(|(name, bytes, usage)| Some(Limit { name, bytes: bytes?, usage }))
    .collect()
}

/// The least limit of the process's control groups and of those above them.
///
/// A container may show its own group as the top, in which case only that part of the path exists.
fn group_limit(root: &Path, groups: &str) -> Option<u64> {
    let least = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (mount, file) = match controllers {
            "" => ("", "memory.max"),
            _ if controllers.split(',').any(|name| name == "memory") => {
                (controllers, "memory.limit_in_bytes")
            }
            _ => return None,
        };
        let top = root.join("sys/fs/cgroup").join(mount);
        let limit = |group| read_to_string(top.join(group).join(file)).ok()?.trim().parse().ok();
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(limit).min()
    };
    groups.lines().filter_map(least).min()
}

/// The word that follows `label` at the start of a line, unless it is one such as `unlimited`.
fn number_after(text: &str, label: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limits_of(files: &[(&str, &str)]) -> Vec<u64> {
        let root = tempfile::tempdir().unwrap();
        for (path, text) in [("proc/meminfo", "MemTotal:    8 kB\nMemFree: 1 kB\n")].iter().chain(files) {
            let path = root.path().join(path);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        }
        limits(root.path()).iter().map(|limit| limit.bytes).collect()
    }

    #[test]
    fn a_job_has_the_least_limit_on_its_way_up() {
        let version_2 = [
            ("proc/self/cgroup", "0::/slurm/job_7/step_0\n"),
            ("sys/fs/cgroup/slurm/memory.max", "900\n"),
            ("sys/fs/cgroup/slurm/job_7/memory.max", "500\n"),
            ("sys/fs/cgroup/slurm/job_7/step_0/memory.max", "max\n"),
            ("sys/fs/cgroup/slurm/job_8/memory.max", "1\n"),
        ];
        assert_eq!(limits_of(&version_2), [8192, 500]);
        let version_1_container = [
            ("proc/self/cgroup", "5:cpu,cpuacct:/other\n4:memory:/docker/abc\n0::/\n"),
            ("sys/fs/cgroup/memory/memory.limit_in_bytes", "700\n"),
            ("sys/fs/cgroup/memory/other/memory.limit_in_bytes", "1\n"),
        ];
        assert_eq!(limits_of(&version_1_container), [8192, 700]);
    }

    #[test]
    fn the_soft_ulimit_counts() {
        let text = "Max data size   unlimited  unlimited  bytes\nMax address space   2048  4096  bytes\n";
        assert_eq!(limits_of(&[("proc/self/limits", text)]), [8192, 2048]);
    }
}
