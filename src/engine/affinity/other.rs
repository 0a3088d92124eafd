//! Stands in for `linux` on systems that tell less.

use std::fs::File;
use std::ops::Range;

pub fn current_cpu() -> Option<usize> {
    None
}

pub fn callers_cpus() -> Vec<usize> {
    let mask = core_affinity::get_core_ids().unwrap_or_default();
    mask.iter().map(|core| core.id).collect()
}

pub fn cpus_of_all_threads() -> Vec<usize> {
    Vec::new()
}

pub fn cpus_of_openmp_places() -> Vec<usize> {
    Vec::new()
}

pub fn allow_thread(_thread: i32, _cpus: &[usize]) -> bool {
    false
}

pub fn share_bytes(_file: &File, _bytes: Range<usize>, _is_held: bool) {}

pub fn find_shared_bytes(_file: &File, _bytes: Range<usize>) -> Option<Range<usize>> {
    None
}
