//! Telling the other teams on the machine, in any process, which CPUs this one has taken.
//!
//! A claim is a shared lock on one byte of a directory that everyone can open. So nothing is
//! written, nobody is ever kept waiting for a claim, and the kernel drops those of a process that
//! dies. Shared locks on one byte cannot be counted, so each team on a CPU takes another layer:
//! the byte is `layer * MAX_CPUS + cpu`.

use std::collections::BTreeSet;
use std::fs::{File, TryLockError};
use std::ops::Range;
use std::path::Path;
use std::time::{Duration, Instant};

use super::choice::Loads;
use super::{MAX_CPUS, system};

/// No more teams than this are counted on one CPU.
const LAYERS: usize = 16;
const ALL_BYTES: Range<usize> = 0..LAYERS * MAX_CPUS;
/// A turn takes microseconds. A team that waits this long goes ahead, as the holder may be stopped.
const LONGEST_WAIT: Duration = Duration::from_millis(20);

/// A team's claims, which end when this is dropped.
pub(super) struct Claims {
    register: File,
    process: u32,
}

impl Claims {
    /// Claims the CPUs that `choose` picks, given how many teams have each. Teams take turns, so
    /// that two which start together do not pick the same. Without a `register`, none is known.
    pub fn make(
        register: &Path,
        choose: impl FnOnce(Loads) -> Vec<usize>,
    ) -> (Vec<usize>, Option<Self>) {
        let Ok(register) = File::open(register) else {
            return (choose(Loads::new()), None);
        };
        let started = Instant::now();
        while matches!(register.try_lock(), Err(TryLockError::WouldBlock))
            && started.elapsed() < LONGEST_WAIT
        {
            std::thread::sleep(Duration::from_micros(20));
        }
        let (taken, mut teams) = (taken_bytes(&register), Loads::new());
        for byte in &taken {
            *teams.entry(byte % MAX_CPUS).or_default() += 1;
        }
        let cpus = choose(teams);
        let free_byte = |&cpu: &usize| {
            let mut layers = (cpu..ALL_BYTES.end).step_by(MAX_CPUS);
            layers.find(|byte| !taken.contains(byte))
        };
        let bytes = Vec::from_iter(cpus.iter().filter_map(free_byte).collect::<BTreeSet<_>>());
        for run in bytes.chunk_by(|a, b| a + 1 == *b) {
            system::share_bytes(&register, run[0]..run[0] + run.len(), true);
        }
        // If it fails, the turn was never taken.
        let _ = register.unlock();
        let process = std::process::id();
        (cpus, Some(Self { register, process }))
    }
}

impl Drop for Claims {
    fn drop(&mut self) {
        // A forked child shares the locks: it must neither end its parent's nor keep them alive.
        if self.process == std::process::id() {
            system::share_bytes(&self.register, ALL_BYTES, false);
        }
    }
}

fn taken_bytes(register: &File) -> BTreeSet<usize> {
    let (mut taken, mut unknown) = (BTreeSet::new(), vec![ALL_BYTES]);
    // The kernel names any one lock in a range, so both sides of it remain to be searched.
    while let Some(range) = unknown.pop() {
        if let Some(found) = system::find_shared_bytes(register, range.clone()) {
            let sides = [range.start..found.start, found.end..range.end];
            unknown.extend(sides.into_iter().filter(|side| !side.is_empty()));
            taken.extend(found);
        }
    }
    taken
}
