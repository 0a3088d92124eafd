//! How a thread passes the time at a gate: it spins, then parks, and meanwhile looks out for a
//! descheduled teammate.

use std::time::{Duration, Instant};

use super::lending::{self, Activity, Lookout};
use super::straggler;

/// Longer than most waits for a block or a global step, and several times what parking costs.
pub(super) const SPINNING: Duration = Duration::from_micros(200);
/// A teammate at work will soon have more for this thread, which has a CPU to itself. Waking a
/// large team for each of a leader's loops would take longer than the loop.
pub(super) const SPINNING_BESIDE_TEAMMATE: Duration = Duration::from_millis(1);
/// Most waits for a teammate are over before this, and need no system call.
const FIRST_LOOK: Duration = Duration::from_micros(15);
/// Longer than the monitor or an interrupt keeps a worker off its core.
const LOOK_PERIOD: Duration = Duration::from_micros(45);
const PAUSES_PER_POLL: u32 = 8;
const POLLS_BEFORE_YIELDING: u32 = 8;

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
        self.polls += 1;
        let is_alone = self.polls > POLLS_BEFORE_YIELDING && !lending::is_teammate_working();
        if waited
            >= if is_alone {
                SPINNING
            } else {
                SPINNING_BESIDE_TEAMMATE
            }
        {
            return false;
        }
        // A yield gives a whole time slice to any other program on this core. It is for when the
        // thread that we wait for may be on this core too.
        if is_alone {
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
            false => lending::busy_team_size().map(|workers| SPINNING * (workers as u32 - 1)),
        }
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        lending::announce(self.before);
        straggler::resume();
    }
}
