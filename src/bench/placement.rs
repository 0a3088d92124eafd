//! Where a solve's workers ran.

use crate::engine::Topology;

/// How many NUMA nodes, last-level caches and cores these CPUs lie on.
pub fn spread(cpus: &[usize]) -> [usize; 3] {
    Topology::of_machine().spread(cpus)
}

/// The CPUs as `taskset` takes them, such as `0-3,8`.
pub fn list(cpus: &[usize]) -> String {
    let mut cpus = cpus.to_vec();
    cpus.sort_unstable();
    cpus.dedup();
    let range = |run: &[usize]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    };
    let runs = cpus.chunk_by(|a, b| a + 1 == *b);
    runs.map(range).collect::<Vec<_>>().join(",")
}

#[test]
fn neighbours_become_ranges() {
    assert_eq!(list(&[9, 1, 0, 2, 1, 1025, 1024]), "0-2,9,1024-1025");
}
