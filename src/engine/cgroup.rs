//! The control groups whose limits bind this process.

use std::path::Path;

/// Gives a file's text, which is empty if there is no such file.
pub(super) type Read<'a> = &'a dyn Fn(&str) -> String;

pub(super) fn read_file(path: &str) -> String {
    std::fs::read_to_string(path).unwrap_or_default()
}

/// The folders of the process's groups under a `controller`, and of their ancestors, in both
/// versions of the hierarchy.
pub(super) fn folders(read: Read<'_>, controller: &str) -> Vec<String> {
    let mut folders = Vec::new();
    for line in read("/proc/self/cgroup").lines() {
        let (mount, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("/sys/fs/cgroup".into(), group),
            // Version 1 may mount several controllers together, with a link for each.
            [_, names, group] if names.split(',').any(|name| name == controller) => {
                (format!("/sys/fs/cgroup/{controller}"), group)
            }
            _ => continue,
        };
        for ancestor in Path::new(group).ancestors() {
            let folder = format!("{mount}{}", ancestor.display());
            folders.push(folder.trim_end_matches('/').into());
        }
    }
    folders
}

/// The folder of each group that has a CPU quota, and the whole CPUs that the quota is worth.
pub(super) fn cpu_quotas(read: Read<'_>) -> Vec<(String, u64)> {
    let quota = |folder: String| {
        // Version 2 has the quota and its period in one file. No quota is `max` or -1.
        let files = ["cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"];
        let text = files
            .map(|file| read(&format!("{folder}/{file}")))
            .join(" ");
        let mut numbers = text.split_whitespace().map(|word| word.parse::<u64>().ok());
        Some((folder, numbers.next()??.checked_div(numbers.next()??)?))
    };
    folders(read, "cpu").into_iter().filter_map(quota).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotas_are_found_above_the_processs_own_group_in_both_versions() {
        let quotas = cpu_quotas(&|path| {
            let text = match path.trim_start_matches("/sys/fs/cgroup") {
                "/proc/self/cgroup" => "2:cpuset:/b\n1:cpu,cpuacct:/a\n0::/job/task\n",
                "/job/task/cpu.max" => "max 100000\n",
                "/job/cpu.max" => "850000 100000\n",
                "/cpu/a/cpu.cfs_quota_us" => "-1\n",
                "/cpu/cpu.cfs_quota_us" => "150000\n",
                "/cpu/cpu.cfs_period_us" | "/cpu/a/cpu.cfs_period_us" => "50000\n",
                _ => "",
            };
            text.into()
        });
        let expected = [("/sys/fs/cgroup/cpu", 3), ("/sys/fs/cgroup/job", 8)];
        assert_eq!(quotas, expected.map(|(folder, cpus)| (folder.into(), cpus)));
    }
}
