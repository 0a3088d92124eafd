//! Which CPUs other threads keep busy at this moment.
//!
//! The kernel's times for each CPU move in steps of 10 ms, longer than many solves. But it counts
//! the runnable threads at once, and says where each thread is. So this looks through the
//! processes, newest first, until it has found as many as there are.

use std::fs;
use std::path::Path;
use std::sync::Mutex;
use std::time::{Duration, Instant};

/// A result is used for this many times as long as it took, which bounds the share of a loop of
/// short solves that goes on looking.
const REUSE: u32 = 20;

/// The runnable threads, other than the caller.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Load {
    /// The CPU of each that was found.
    pub cpus: Vec<usize>,
    /// How many were not: those of other containers, say, or when time ran out.
    pub unseen: usize,
}

impl Load {
    /// Looks for no longer than a few times what starting so many workers takes.
    pub fn of_machine(workers: usize) -> Self {
        static LAST: Mutex<Option<(Instant, Load)>> = Mutex::new(None);
        let started = Instant::now();
        // Nobody waits for this lock, which a fork may have left held.
        let mut last = LAST.try_lock().ok();
        if let Some((expiry, load)) = last.as_deref().and_then(Option::as_ref)
            && started < *expiry
        {
            return load.clone();
        }
        let deadline = started + Duration::from_micros(2000 + 500 * workers as u64);
        let load = Self::read(Path::new("/proc"), deadline);
        if let Some(last) = &mut last {
            let reuse = REUSE * started.elapsed().min(deadline - started);
            **last = Some((started + reuse, load.clone()));
        }
        load
    }

    pub(super) fn read(proc: &Path, deadline: Instant) -> Self {
        let Some((others, newest)) = runnable(proc) else {
            let (cpus, unseen) = (Vec::new(), usize::MAX);
            return Self { cpus, unseen };
        };
        if others == 0 {
            return Self::default();
        }
        let caller = fs::read_link(proc.join("thread-self")).unwrap_or_default();
        let mut processes = numbered_entries(proc);
        // Process numbers wrap around.
        processes.sort_unstable_by_key(|&process| newest.wrapping_sub(process));
        let threads_of = |process: u32| {
            let folder = Path::new(&process.to_string()).join("task");
            let threads = numbered_entries(&proc.join(&folder)).into_iter();
            threads.map(move |thread| folder.join(thread.to_string()))
        };
        let has_time = || Instant::now() < deadline;
        let processes = processes.into_iter().take_while(|_| has_time());
        let threads = processes.flat_map(threads_of).take_while(|_| has_time());
        let cpus: Vec<_> = (threads.filter(|thread| *thread != caller))
            .filter_map(|thread| cpu_if_runnable(&proc.join(thread)))
            .take(others)
            .collect();
        let mut unseen = others - cpus.len();
        if unseen > 0 {
            // The count includes threads that run for a moment, and those that have gone to sleep
            // on a CPU that has not switched since, such as the shell that started this process.
            std::thread::sleep(Duration::from_micros(20));
            let still = runnable(proc).map_or(others, |(others, _)| others);
            unseen = unseen.min(still.saturating_sub(cpus.len()));
        }
        Self { cpus, unseen }
    }
}

/// How many threads other than the caller are runnable, and the newest process.
fn runnable(proc: &Path) -> Option<(usize, u32)> {
    // As in `0.20 0.18 0.12 1/80 11206`.
    let text = fs::read_to_string(proc.join("loadavg")).ok()?;
    let mut fields = text.split_whitespace().skip(3);
    let count: usize = fields.next()?.split('/').next()?.parse().ok()?;
    Some((count.saturating_sub(1), fields.next()?.parse().ok()?))
}

fn cpu_if_runnable(thread: &Path) -> Option<usize> {
    // The second field is a name in brackets, of any bytes. The state is the third, the CPU the 39th.
    let bytes = fs::read(thread.join("stat")).ok()?;
    let after_name = bytes.rsplit(|&byte| byte == b')').next()?;
    let mut fields = str::from_utf8(after_name).ok()?.split_whitespace();
    fields.next().filter(|&state| state == "R")?;
    fields.nth(35)?.parse().ok()
}

pub(super) fn numbered_entries(folder: &Path) -> Vec<u32> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    (entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok())).collect()
}
