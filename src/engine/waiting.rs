//! How a thread passes the time at a gate: it spins, then parks, and meanwhile looks out for a
//! descheduled teammate.

use std::time::{Duration, Instant};

use super::lending::{self, Activity, Lookout};
use super::straggler;

/// Longer than most waits for a block or a global step, and several times what parking costs.
const SPINNING: Duration = Duration::from_micros(200);
/// Parked threads wake one after another, so parking costs a large team more.
const SPINNING_PER_WORKER: Duration = Duration::from_micros(25);
/// Most waits for a teammate are over before this, and need no system call.
const FIRST_LOOK: Duration = Duration::from_micros(15);
/// Longer than the monitor or an interrupt keeps a worker off its core.
const LOOK_PERIOD: Duration = Duration::from_micros(45);
const PAUSES_PER_POLL: u32 = 8;
const POLLS_BEFORE_YIELDING: u32 = 8;

/// How long a thread spins before it parks, in a team of `workers` that have a CPU each.
pub(super) fn spinning(workers: usize) -> Duration {
    SPINNING.max(SPINNING_PER_WORKER * workers as u32)
}

pub(super) struct Wait {
    started: Instant,
    polls: u32,
    has_napped: bool,
    next_look: Duration,
    lookout: Lookout,
    before: Activity,
}

impl Wait {
    /// A thread `is_in_charge` if others cannot go on without it once its wait is over.
    pub fn begin(is_in_charge: bool) -> Self {
        straggler::lag();
        let before = lending::activity();
        if before == Activity::Working && !is_in_charge {
            lending::announce(Activity::Waiting);
        }
        Self {
            started: Instant::now(),
            polls: 0,
            has_napped: false,
            next_look: FIRST_LOOK,
            lookout: Lookout::default(),
            before,
        }
    }

    /// Lets a moment pass, or returns false if it is time to park.
    pub fn spin(&mut self) -> bool {
        if std::mem::take(&mut self.has_napped) {
            return true;
        }
        let waited = self.started.elapsed();
        if waited >= spinning(lending::team_size()) {
            return false;
        }
        self.polls += 1;
        // A yield gives a whole time slice to any other program on this core. It is for when the
        // thread that we wait for may be on this core too.
        if self.polls > POLLS_BEFORE_YIELDING && !lending::is_teammate_working() {
            std::thread::yield_now();
        } else {
            (0..PAUSES_PER_POLL).for_each(|_| std::hint::spin_loop());
        }
        if waited >= self.next_look {
            self.lookout.look();
            self.next_look = waited + LOOK_PERIOD;
        }
        true
    }

    /// Call it before each parking. It returns the longest time to park for.
    pub fn nap(&mut self) -> Option<Duration> {
        self.has_napped = true;
        self.lookout.look();
        match self.lookout.has_suspect() {
            true => Some(LOOK_PERIOD),
            // A team looks about equally often, however many of it are parked.
            false => {
                lending::has_teammate_a_task().then(|| SPINNING * (lending::team_size() as u32 - 1))
            }
        }
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        lending::announce(self.before);
        straggler::resume();
    }
}
