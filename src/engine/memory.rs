//! Refusing a problem that cannot fit, before anything is allocated for it.

use super::cgroup;
use crate::{Error, ErrorKind, Result};

/// Below this the check would cost more than the allocation.
const ALWAYS_FITS: u128 = 64 << 20;

/// Fails, giving the size, if `what` needs more bytes than this process can ever have.
pub(crate) fn check_memory(bytes: impl TryInto<u128>, what: &str) -> Result<()> {
    let bytes = bytes.try_into().unwrap_or(u128::MAX);
    if bytes <= ALWAYS_FITS {
        return Ok(());
    }
    let limit = system_limit().unwrap_or(u128::MAX).min(isize::MAX as u128);
    if bytes <= limit {
        return Ok(());
    }
    let [needed, limit] = [bytes, limit].map(|bytes| bytes as f64 / f64::from(1 << 30));
    let message =
        format!("{what} needs {needed:.1} GiB of memory, but this process can have {limit:.1} GiB");
    Err(Error::new(ErrorKind::TooLarge, message))
}

/// The least of the machine's memory, the limits on address space and on data, and the limits of
/// the process's cgroup and its ancestors, where `/proc` tells them.
pub(super) fn system_limit() -> Option<u128> {
    least_limit(&cgroup::read_file)
}

fn least_limit(read: cgroup::Read<'_>) -> Option<u128> {
    let number_after = |text: &str, label: &str| -> Option<u128> {
        let (_, rest) = text.split_once(label)?;
        rest.split_whitespace().next()?.parse().ok()
    };
    let rlimits = read("/proc/self/limits");
    let mut limits = vec![
        number_after(&read("/proc/meminfo"), "MemTotal:").map(|kibibytes| kibibytes * 1024),
        number_after(&rlimits, "Max address space"),
        // Since Linux 4.7 this covers `mmap`, and so large allocations, as well as `brk`.
        number_after(&rlimits, "Max data size"),
    ];
    for folder in cgroup::folders(read, "memory") {
        let limit = |file| read(&format!("{folder}/{file}")).trim().parse().ok();
        limits.extend(["memory.max", "memory.limit_in_bytes"].map(limit));
    }
    limits.into_iter().flatten().min()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit_with(files: &[(&str, &str)]) -> Option<u128> {
        let meminfo = ("/proc/meminfo", "MemTotal:   1000 kB\nMemFree:   1 kB\n");
        least_limit(&|path| {
            let found = files.iter().chain([&meminfo]).find(|file| file.0 == path);
            found.map_or("", |file| file.1).into()
        })
    }

    #[test]
    fn the_tightest_limit_counts() {
        assert_eq!(limit_with(&[]), Some(1_024_000));
        let rlimits = "Max data size  700  900  bytes\nMax address space  unlimited  unlimited\n";
        assert_eq!(limit_with(&[("/proc/self/limits", rlimits)]), Some(700));
        let unified = [
            ("/proc/self/cgroup", "0::/job/step\n"),
            ("/sys/fs/cgroup/job/step/memory.max", "max\n"),
            ("/sys/fs/cgroup/job/memory.max", "600\n"),
        ];
        assert_eq!(limit_with(&unified), Some(600));
        // A container sees its own group at the root of the mount.
        let legacy = [
            ("/proc/self/cgroup", "4:cpu:/a\n3:cpuset,memory:/docker/a\n"),
            ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "500\n"),
        ];
        assert_eq!(limit_with(&legacy), Some(500));
    }
}
