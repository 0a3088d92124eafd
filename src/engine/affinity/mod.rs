//! Which CPUs the workers get.
//!
//! A team is placed once, when it starts. The `choice` follows the machine's `topology`, the
//! `claims` of other teams and the `load` of other programs.

mod choice;
mod claims;
mod load;
#[cfg_attr(target_os = "linux", path = "linux.rs")]
#[cfg_attr(not(target_os = "linux"), path = "other.rs")]
mod system;
#[cfg(all(test, target_os = "linux"))]
mod tests;
mod topology;

use std::path::Path;
use std::sync::Arc;

use super::{Pinning, Settings};
use crate::{Error, Result};
use choice::{Loads, choose};
use claims::Claims;
use load::Load;
pub(super) use system::{allow_thread, callers_cpus};
pub(crate) use topology::Topology;

/// The most that Linux can be built for.
const MAX_CPUS: usize = 8192;
/// `core_affinity` has a mask of this size, and panics beyond it.
const FIXED_MASK: usize = 1024;
/// Every process can open it, and no other program has a reason to lock it.
const REGISTER: &str = "/sys/devices/system/cpu";
/// A running thread counts for more than a claim, whose worker may be asleep.
const RUNNING_WEIGHT: usize = 2;

/// The default number of workers: the caller's mask, less what a cgroup's quota forbids.
pub(crate) fn usable_cpus(settings: &Settings) -> usize {
    if let Pinning::Cpus(cpus) = &settings.pinning {
        return cpus.len().max(1);
    }
    // The standard library knows the quota, but ignores a mask of more than 1,024 bits.
    let available = std::thread::available_parallelism().map_or(1, usize::from);
    match callers_cpus().len() {
        0 => available,
        allowed => allowed.min(available),
    }
}

/// Refuses a list that is empty, or that names a CPU which the machine does not have.
pub(super) fn check_cpus(cpus: &[usize]) -> Result<()> {
    let is_absent = |&&cpu: &&usize| !Topology::of_machine().may_have(cpu);
    if cpus.is_empty() {
        let rule = "it must name at least one";
        Err(Error::setting("the list of CPUs", "empty", rule))
    } else if let Some(cpu) = cpus.iter().find(is_absent) {
        let rule = "this machine has no such CPU online";
        Err(Error::setting("a CPU to pin to", cpu, rule))
    } else {
        Ok(())
    }
}

/// All of `cpus`, with one hardware thread of each core before any second one.
pub(super) fn cores_first(cpus: &[usize]) -> Vec<usize> {
    let topology = Topology::of_machine();
    choose(topology, cpus, cpus.len(), &Loads::new(), None)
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
            &Self::Pinned(id @ ..FIXED_MASK) => {
                core_affinity::set_for_current(core_affinity::CoreId { id })
            }
            &Self::Pinned(cpu) => allow_thread(0, &[cpu]),
            Self::Roaming(cpus) => {
                if !cpus.is_empty() {
                    allow_thread(0, cpus);
                }
                false
            }
        }
    }
}

/// Where a team's workers run.
#[derive(Default)]
pub(super) struct Placement {
    /// One CPU for each worker, or none if they are not pinned.
    pinned: Vec<usize>,
    roaming: Arc<[usize]>,
    _claims: Option<Claims>,
}

/// What a placement depends on, so that tests can make up a machine.
struct Surroundings<'a> {
    topology: &'a Topology,
    register: &'a Path,
    allowed: Vec<usize>,
    caller: Option<usize>,
    load: Load,
}

impl Placement {
    pub fn new(pinning: &Pinning, workers: usize) -> Self {
        match pinning {
            // Workers would inherit a bound caller's mask, and all share its CPU.
            Pinning::Off if callers_cpus().len() < workers => Self {
                roaming: inherited_cpus(workers).into(),
                ..Self::default()
            },
            Pinning::Off => Self::default(),
            Pinning::Cpus(cpus) => {
                let named = |_| cpus.iter().copied().take(workers).collect();
                Self::pinned_to(Claims::make(REGISTER.as_ref(), named), workers)
            }
            Pinning::Inherited => {
                let allowed = inherited_cpus(workers);
                // With no CPU to spare, there is nothing to avoid.
                let load = (workers < allowed.len()).then(|| Load::of_machine(workers));
                let surroundings = Surroundings {
                    topology: Topology::of_machine(),
                    register: REGISTER.as_ref(),
                    allowed,
                    caller: system::current_cpu(),
                    load: load.unwrap_or_default(),
                };
                Self::among(&surroundings, workers)
            }
        }
    }

    /// If some busy threads could not be found, any CPU may have one. The team then takes one more
    /// CPU for each, and leaves it to the kernel to find the idle ones among them.
    fn among(around: &Surroundings<'_>, workers: usize) -> Self {
        let count = workers.saturating_add(around.load.unseen);
        let (cpus, claims) = Claims::make(around.register, |mut loads| {
            for &cpu in &around.load.cpus {
                *loads.entry(cpu).or_default() += RUNNING_WEIGHT;
            }
            choose(
                around.topology,
                &around.allowed,
                count,
                &loads,
                around.caller,
            )
        });
        if cpus.len() <= workers {
            return Self::pinned_to((cpus, claims), workers);
        }
        Self {
            pinned: Vec::new(),
            roaming: cpus.into(),
            _claims: claims,
        }
    }

    fn pinned_to((cpus, claims): (Vec<usize>, Option<Claims>), workers: usize) -> Self {
        Self {
            pinned: cpus.into_iter().cycle().take(workers).collect(),
            roaming: Arc::default(),
            _claims: claims,
        }
    }

    pub fn seat(&self, worker: usize) -> Seat {
        match self.pinned.get(worker) {
            Some(&cpu) => Seat::Pinned(cpu),
            None => Seat::Roaming(Arc::clone(&self.roaming)),
        }
    }

    /// Each worker's CPU, or none if they are not pinned.
    pub fn cpus(&self) -> &[usize] {
        &self.pinned
    }
}

/// The CPUs that the workers may have.
fn inherited_cpus(workers: usize) -> Vec<usize> {
    let mut cpus = callers_cpus();
    if cpus.len() < workers {
        cpus.extend(system::cpus_of_all_threads());
        cpus.extend(system::cpus_of_openmp_places());
        cpus.retain(|&cpu| cpu < MAX_CPUS);
        cpus.sort_unstable();
        cpus.dedup();
    }
    cpus
}
