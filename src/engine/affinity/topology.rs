//! Which CPUs share a core, a last-level cache, a NUMA node and a package, as sysfs tells it.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use super::MAX_CPUS;

/// The groups that a CPU is in, from the widest to its core, each named by its lowest CPU.
pub(super) type Groups = [usize; 4];

const NODE: usize = 1;
const CACHE: usize = 2;
pub(super) const CORE: usize = 3;

/// The groups of each CPU that is online.
#[derive(Default)]
pub(crate) struct Topology(Vec<Option<Groups>>);

impl Topology {
    /// It is read once in a process, with one file for each group.
    pub fn of_machine() -> &'static Self {
        static MACHINE: LazyLock<Topology> = LazyLock::new(|| {
            Topology::read(&|path| {
                std::fs::read_to_string(format!("/sys/devices/system/{path}")).unwrap_or_default()
            })
        });
        &MACHINE
    }

    /// `read` gives a file's text, which is empty if there is no such file.
    pub(super) fn read(read: &dyn Fn(&str) -> String) -> Self {
        let online = parse_list(&read("cpu/online"));
        let len = online.iter().max().map_or(0, |last| last + 1);
        let mut names = [(); 4].map(|()| vec![None; len]);
        let name_group = |names: &mut [Option<usize>], members: &[usize]| {
            for &cpu in members.iter().filter(|&&cpu| cpu < len) {
                names[cpu].get_or_insert(members[0]);
            }
        };
        for node in parse_list(&read("node/online")) {
            let members = parse_list(&read(&format!("node/node{node}/cpulist")));
            name_group(&mut names[NODE], &members);
        }
        // The first file that exists counts. Kernels before 5.3 have only the older names.
        let package = ["topology/package_cpus_list", "topology/core_siblings_list"];
        let cache = [
            "cache/index3/shared_cpu_list",
            "cache/index2/shared_cpu_list",
        ];
        let core = ["topology/core_cpus_list", "topology/thread_siblings_list"];
        for (level, files) in [(0, package), (CACHE, cache), (CORE, core)] {
            for &cpu in &online {
                if names[level][cpu].is_none() {
                    let list = |file: &&str| parse_list(&read(&format!("cpu/cpu{cpu}/{file}")));
                    let Some(members) = files.iter().map(list).find(|list| !list.is_empty()) else {
                        break;
                    };
                    name_group(&mut names[level], &members);
                }
            }
        }
        let mut groups = vec![None; len];
        for cpu in online {
            let known = |level: usize| names[level][cpu].unwrap_or(unknown(cpu)[level]);
            groups[cpu] = Some(std::array::from_fn(known));
        }
        Self(groups)
    }

    /// Where the system lists no CPUs, any may exist.
    pub(super) fn may_have(&self, cpu: usize) -> bool {
        cpu < MAX_CPUS && (self.0.is_empty() || self.0.get(cpu).is_some_and(Option::is_some))
    }

    pub(super) fn groups(&self, cpu: usize) -> Groups {
        self.0.get(cpu).copied().flatten().unwrap_or(unknown(cpu))
    }

    /// Puts the CPUs of each group side by side.
    pub fn sort(&self, cpus: &mut [usize]) {
        cpus.sort_by_key(|&cpu| (self.groups(cpu), cpu));
    }

    /// How many NUMA nodes, last-level caches and cores these CPUs lie on.
    #[cfg_attr(not(feature = "cli"), allow(dead_code))]
    pub fn spread(&self, cpus: &[usize]) -> [usize; 3] {
        [NODE, CACHE, CORE].map(|level| {
            let names = cpus.iter().map(|&cpu| self.groups(cpu)[level]);
            names.collect::<BTreeSet<_>>().len()
        })
    }
}

/// A CPU of which nothing is known is a core of its own, and shares all else.
fn unknown(cpu: usize) -> Groups {
    [0, 0, 0, cpu]
}

/// The numbers of one of the kernel's lists, such as `0-3,64-67`.
fn parse_list(text: &str) -> Vec<usize> {
    let ranges = text.trim().split(',').filter_map(|range| {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        Some(first.parse().ok()?..=last.parse::<usize>().ok()?.min(MAX_CPUS - 1))
    });
    ranges.flatten().collect()
}
