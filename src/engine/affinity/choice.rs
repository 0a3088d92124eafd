//! Choosing CPUs: the least loaded, and among equals those that lie closest together.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::topology::{CORE, Groups, Topology};

/// How much each CPU is in use. One that is not listed is idle.
pub(super) type Loads = BTreeMap<usize, usize>;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    /// The CPU's own load, then that of its core once the core's better CPUs have workers.
    cost: (usize, usize),
    groups: Groups,
    /// The CPUs from the caller's upwards come first, so that callers who know nothing of each
    /// other, but whom the kernel has spread out, stay apart.
    is_below_caller: bool,
    cpu: usize,
}

/// The best `count` of `allowed`, or all of them. The cheapest come first, so that a job for only
/// some of the workers has whole cores, and neighbours in the list share caches.
pub(super) fn choose(
    topology: &Topology,
    allowed: &[usize],
    count: usize,
    loads: &Loads,
    caller: Option<usize>,
) -> Vec<usize> {
    let mut core_loads = Loads::new();
    for (&cpu, load) in loads {
        *core_loads.entry(topology.groups(cpu)[CORE]).or_default() += load;
    }
    let load = |cpu: &usize| loads.get(cpu).copied().unwrap_or(0);
    let mut by_load = allowed.to_vec();
    by_load.sort_by_key(load);
    let assess = |cpu: usize| {
        let groups = topology.groups(cpu);
        let core_load = core_loads.entry(groups[CORE]).or_default();
        *core_load += 1;
        Candidate {
            cost: (load(&cpu), *core_load),
            groups,
            is_below_caller: Some(cpu) < caller,
            cpu,
        }
    };
    let mut chosen: Vec<_> = by_load.into_iter().map(assess).collect();
    chosen.sort_unstable();
    if let Some(limit) = chosen.get(count).map(|first_spare| first_spare.cost) {
        chosen.retain(|candidate| candidate.cost <= limit);
        let equals = chosen.split_off(chosen.partition_point(|other| other.cost < limit));
        let first = chosen.first().map(|first| first.groups);
        let home = first.or(caller.map(|cpu| topology.groups(cpu)));
        chosen.extend(gather(&equals, count - chosen.len(), 0, home));
        chosen.sort_unstable();
    }
    chosen.iter().map(|candidate| candidate.cpu).collect()
}

/// `count` of the sorted `equals`, in as few groups of each level from `level` down as can be.
fn gather(
    equals: &[Candidate],
    count: usize,
    level: usize,
    home: Option<Groups>,
) -> Vec<Candidate> {
    if level == CORE {
        let mut nearest = equals.to_vec();
        nearest.sort_by_key(|candidate| (candidate.is_below_caller, candidate.cpu));
        nearest.truncate(count);
        return nearest;
    }
    let in_one_group = |a: &Candidate, b: &Candidate| a.groups[level] == b.groups[level];
    let mut groups: Vec<_> = equals.chunk_by(in_one_group).collect();
    let mut taken = Vec::new();
    while taken.len() < count {
        let missing = count - taken.len();
        // The group that gives most, then the caller's, which has its data, then the tightest
        // fit, which leaves whole groups to later teams.
        let best = (0..groups.len()).min_by_key(|&at| {
            let group = groups[at];
            let is_away = home.is_none_or(|home| home[level] != group[0].groups[level]);
            (Reverse(group.len().min(missing)), is_away, group.len())
        });
        let group = groups.remove(best.expect("there are enough candidates"));
        taken.extend(gather(group, missing.min(group.len()), level + 1, home));
    }
    taken
}
