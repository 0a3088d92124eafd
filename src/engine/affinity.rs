//! Which CPUs the workers get.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use super::{Pinning, Settings};
use crate::{Error, Result};

/// `core_affinity` has a mask of fixed size, and panics beyond it.
const MAX_CPUS: usize = 1024;

/// How many of this process's workers are pinned to each CPU, so that solves spread out.
/// The counts guard no data, and being atomics they cannot be left locked by a fork.
static WORKERS_ON_CPU: [AtomicU32; MAX_CPUS] = [const { AtomicU32::new(0) }; MAX_CPUS];

/// The default number of workers: the caller's mask, less what a cgroup's quota forbids.
pub(crate) fn usable_cpus(settings: &Settings) -> usize {
    match &settings.pinning {
        Pinning::Cpus(cpus) => cpus.len().max(1),
        _ => std::thread::available_parallelism().map_or(1, usize::from),
    }
}

/// Refuses a list that is empty, or that names a CPU which the machine does not have.
pub(super) fn check_cpus(cpus: &[usize]) -> Result<()> {
    let is_absent = |&&cpu: &&usize| cpu >= MAX_CPUS || !system::has_cpu(cpu);
    if cpus.is_empty() {
        let rule = "it must name at least one";
        Err(Error::setting("the list of CPUs", "empty", rule))
    } else if let Some(cpu) = cpus.iter().find(is_absent) {
        let rule = format!("this machine has no such CPU among its first {MAX_CPUS}");
        Err(Error::setting("a CPU to pin to", cpu, &rule))
    } else {
        Ok(())
    }
}

/// Where one worker runs.
#[derive(Clone)]
pub(super) enum Seat {
    Pinned(usize),
    /// Anywhere on these CPUs or, if there are none, on those of the thread that started it.
    Roaming(Arc<[usize]>),
}

impl Seat {
    /// Moves the current thread there, and says whether it is now pinned.
    pub fn take(&self) -> bool {
        match self {
            Self::Pinned(cpu) => core_affinity::set_for_current(core_affinity::CoreId { id: *cpu }),
            Self::Roaming(cpus) => {
                if !cpus.is_empty() {
                    system::allow_current_thread(cpus);
                }
                false
            }
        }
    }
}

/// Where a team's workers run.
#[derive(Default)]
pub(super) struct Placement {
    /// The CPUs that the team holds, one for each worker, or none if it is not pinned.
    held: Vec<usize>,
    roaming: Arc<[usize]>,
}

impl Placement {
    pub fn new(pinning: &Pinning, workers: usize) -> Result<Self> {
        match pinning {
            // Workers would inherit a bound caller's mask, and all share its CPU.
            Pinning::Off if callers_cpus().len() < workers => Ok(Self {
                held: Vec::new(),
                roaming: inherited_cpus(workers).into(),
            }),
            Pinning::Off => Ok(Self::default()),
            Pinning::Cpus(cpus) => {
                let named = cpus.iter().cycle().take(workers);
                Ok(Self::holding(
                    named.filter_map(|&cpu| take_least_loaded(&[cpu])),
                ))
            }
            Pinning::Inherited => {
                let cpus = inherited_cpus(workers);
                Ok(Self::holding(
                    (0..workers).filter_map(|_| take_least_loaded(&cpus)),
                ))
            }
        }
    }

    fn holding(cpus: impl Iterator<Item = usize>) -> Self {
        Self {
            held: cpus.collect(),
            roaming: Arc::default(),
        }
    }

    pub fn cpus(&self) -> &[usize] {
        &self.held
    }

    pub fn seat(&self, worker: usize) -> Seat {
        match self.held.get(worker) {
            Some(&cpu) => Seat::Pinned(cpu),
            None => Seat::Roaming(Arc::clone(&self.roaming)),
        }
    }
}

impl Drop for Placement {
    fn drop(&mut self) {
        for &cpu in &self.held {
            WORKERS_ON_CPU[cpu].fetch_sub(1, Ordering::Relaxed);
        }
    }
}

fn callers_cpus() -> Vec<usize> {
    let mask = core_affinity::get_core_ids().unwrap_or_default();
    mask.iter().map(|core| core.id).collect()
}

/// The CPUs that the workers may have, best first.
fn inherited_cpus(workers: usize) -> Vec<usize> {
    let mut cpus = callers_cpus();
    if cpus.len() < workers {
        cpus.extend(system::cpus_of_all_threads());
        cpus.extend(system::cpus_of_openmp_places());
    }
    cpus.retain(|&cpu| cpu < MAX_CPUS);
    cpus.sort_unstable();
    cpus.dedup();
    if workers < cpus.len() {
        // The kernel has spread busy processes out. Starting from ours keeps them apart.
        let here =
            system::current_cpu().and_then(|cpu| cpus.iter().position(|&other| other == cpu));
        cpus.rotate_left(here.unwrap_or(0));
        put_cores_first(&mut cpus);
    }
    cpus
}

/// Puts one hardware thread of each core before any second one.
pub(super) fn put_cores_first(cpus: &mut [usize]) {
    let usable = cpus.to_vec();
    cpus.sort_by_cached_key(|&cpu| rank_on_core(cpu, &system::siblings(cpu), &usable));
}

/// The calling thread's CPUs, with the hardware threads of a core side by side.
pub(super) fn mask_by_core() -> Vec<usize> {
    let mut cpus = callers_cpus();
    cpus.sort_by_cached_key(|&cpu| {
        let siblings = system::siblings(cpu);
        let first = siblings.trim().split([',', '-']).next();
        first.and_then(|first| first.parse().ok()).unwrap_or(cpu)
    });
    cpus
}

/// How many usable hardware threads of the same core come before `cpu`. `siblings` is a kernel
/// CPU list, such as `3,67` or `6-7`.
fn rank_on_core(cpu: usize, siblings: &str, usable: &[usize]) -> usize {
    let ranges = siblings.trim().split(',').filter_map(|range| {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        Some(first.parse::<usize>().ok()?..=last.parse().ok()?)
    });
    ranges
        .flatten()
        .filter(|sibling| *sibling < cpu && usable.contains(sibling))
        .count()
}

fn take_least_loaded(cpus: &[usize]) -> Option<usize> {
    loop {
        let loads = cpus
            .iter()
            .map(|&cpu| (WORKERS_ON_CPU[cpu].load(Ordering::Relaxed), cpu));
        let (load, cpu) = loads.min_by_key(|&(load, _)| load)?;
        let count = &WORKERS_ON_CPU[cpu];
        if count
            .compare_exchange(load, load + 1, Ordering::Relaxed, Ordering::Relaxed)
            .is_ok()
        {
            return Some(cpu);
        }
    }
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
mod system {
    use std::ffi::{CStr, c_int, c_void};
    use std::mem::transmute;
    use std::sync::LazyLock;

    pub fn has_cpu(cpu: usize) -> bool {
        // glibc reads sysfs for the count, which would cost more than a warm solve.
        static CONFIGURED: LazyLock<libc::c_long> = LazyLock::new(|| {
            // SAFETY: the call has no preconditions.
            unsafe { libc::sysconf(libc::_SC_NPROCESSORS_CONF) }
        });
        // CPU numbers can have holes, which the count does not show.
        usize::try_from(*CONFIGURED).is_ok_and(|count| cpu < count) || !siblings(cpu).is_empty()
    }

    pub fn siblings(cpu: usize) -> String {
        let path = |name| format!("/sys/devices/system/cpu/cpu{cpu}/topology/{name}");
        // The second name is deprecated, but kernels before 5.3 have no other.
        std::fs::read_to_string(path("core_cpus_list"))
            .or_else(|_| std::fs::read_to_string(path("thread_siblings_list")))
            .unwrap_or_default()
    }

    pub fn current_cpu() -> Option<usize> {
        // SAFETY: the call has no preconditions.
        usize::try_from(unsafe { libc::sched_getcpu() }).ok()
    }

    pub fn cpus_of_all_threads() -> Vec<usize> {
        let tasks = std::fs::read_dir("/proc/self/task")
            .into_iter()
            .flatten()
            .flatten();
        let threads = tasks.filter_map(|task| task.file_name().to_str()?.parse().ok());
        threads.flat_map(cpus_of_thread).collect()
    }

    /// An OpenMP runtime binds the main thread before it starts any other, and then only its
    /// places tell which CPUs the process was given.
    pub fn cpus_of_openmp_places() -> Vec<usize> {
        type Places = unsafe extern "C" fn() -> c_int;
        type CpuCount = unsafe extern "C" fn(c_int) -> c_int;
        type CpuIds = unsafe extern "C" fn(c_int, *mut c_int);
        // SAFETY: each symbol is null, which is `None`, or has the type that OpenMP 4.5 gives it.
        let (Some(places), Some(cpu_count), Some(cpu_ids)) = (unsafe {
            let find = |name: &CStr| libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr());
            (
                transmute::<*mut c_void, Option<Places>>(find(c"omp_get_num_places")),
                transmute::<*mut c_void, Option<CpuCount>>(find(c"omp_get_place_num_procs")),
                transmute::<*mut c_void, Option<CpuIds>>(find(c"omp_get_place_proc_ids")),
            )
        }) else {
            return Vec::new();
        };
        let ask = move || {
            let mut cpus = Vec::new();
            // SAFETY: each place exists, and `ids` has room for its CPUs.
            unsafe {
                for place in 0..places() {
                    let mut ids = vec![0; cpu_count(place).try_into().unwrap_or(0)];
                    cpu_ids(place, ids.as_mut_ptr());
                    cpus.extend(ids.into_iter().flat_map(usize::try_from));
                }
            }
            cpus
        };
        // A runtime that starts lazily may bind the first thread to call it: not the caller, then.
        let asker = std::thread::Builder::new().name("dfx-places".into());
        let answer = asker.spawn(ask).ok().and_then(|asker| asker.join().ok());
        answer.unwrap_or_default()
    }

    /// If the kernel refuses, the thread keeps the CPUs that it has.
    pub fn allow_current_thread(cpus: &[usize]) {
        // SAFETY: all zeros is the empty set, `CPU_SET` checks its index, and the size is the set's.
        unsafe {
            let mut set: libc::cpu_set_t = std::mem::zeroed();
            cpus.iter().for_each(|&cpu| libc::CPU_SET(cpu, &mut set));
            libc::sched_setaffinity(0, size_of_val(&set), &set);
        }
    }

    fn cpus_of_thread(thread: libc::pid_t) -> Vec<usize> {
        // SAFETY: all zeros is the empty set, the size given is the set's, and each CPU tested is
        // below its 1,024 bits. If the thread has gone, the call fails and the set stays empty.
        unsafe {
            let mut set: libc::cpu_set_t = std::mem::zeroed();
            libc::sched_getaffinity(thread, size_of_val(&set), &mut set);
            (0..8 * size_of_val(&set))
                .filter(|&cpu| libc::CPU_ISSET(cpu, &set))
                .collect()
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    pub fn has_cpu(_cpu: usize) -> bool {
        true
    }

    pub fn siblings(_cpu: usize) -> String {
        String::new()
    }

    pub fn current_cpu() -> Option<usize> {
        None
    }

    pub fn cpus_of_all_threads() -> Vec<usize> {
        Vec::new()
    }

    pub fn cpus_of_openmp_places() -> Vec<usize> {
        Vec::new()
    }

    pub fn allow_current_thread(_cpus: &[usize]) {}
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn siblings_come_after_the_first_usable_thread_of_a_core() {
        assert_eq!(rank_on_core(3, "3,67\n", &[3, 67]), 0);
        assert_eq!(rank_on_core(67, "3,67\n", &[3, 67]), 1);
        assert_eq!(rank_on_core(67, "3,67\n", &[67]), 0);
        assert_eq!(rank_on_core(7, "4-7\n", &[4, 5, 6, 7]), 3);
        assert_eq!(rank_on_core(7, "", &[6, 7]), 0);
    }

    #[test]
    fn teams_that_share_a_mask_take_different_cpus() {
        // No machine that runs the tests pins other tests' workers this high.
        let mask = [1020, 1021, 1022, 1023];
        let place = || Placement::holding((0..2).filter_map(|_| take_least_loaded(&mask)));
        let (first, second) = (place(), place());
        assert_eq!(
            (&first.held[..], &second.held[..]),
            (&mask[..2], &mask[2..])
        );
        drop(first);
        assert_eq!(place().held, mask[..2]);
    }
}
