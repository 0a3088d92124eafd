//! The worker's loop: the paper's four steps, with no lock and no barrier.

use std::time::{Duration, Instant};

use super::schedule::{Lag, Schedule};
use super::tallies::Tallies;
use super::waiting::Wait;
use super::{Problem, Turn, straggler};
use crate::Result;

/// One slow update may be a heavy block's doing, or the kernel's. This many in a row are the core's.
const SLOW_UPDATES: u32 = 3;
/// A slow worker then rests for the time of this many, and tries one more.
const RESTING_UPDATES: u32 = 16;

/// What a worker measured.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Log {
    pub busy: Duration,
    pub worst: Lag,
}

impl Log {
    pub fn add(&mut self, busy: Duration, lag: Lag) {
        self.busy += busy;
        self.worst.gap = self.worst.gap.max(lag.gap);
        self.worst.delay = self.worst.delay.max(lag.delay);
    }
}

/// Updates blocks until the schedule has none left to give.
pub(super) fn work<P: Problem>(
    worker: usize,
    problem: &P,
    workspace: &mut P::Workspace,
    schedule: &Schedule,
    tallies: &Tallies,
) -> Result<Log> {
    let mut log = Log::default();
    // The updates in a row that have held the others up, and the quickest of them.
    let (mut slow, mut quickest) = (0, Duration::MAX);
    while let Some(ticket) = schedule.claim(worker) {
        let turn = Turn {
            block: ticket.block,
            sweep: ticket.sweep,
        };
        let started = Instant::now();

        problem.read(turn, workspace);
        let tally = problem.respond(turn, workspace)?;
        straggler::lag();
        let responding = started.elapsed();
        if !schedule.may_publish(&ticket) {
            break;
        }
        let started = Instant::now();
        problem.publish(turn, workspace);

        tallies.record(turn, tally);
        (slow, quickest) = match schedule.is_holding_up(&ticket) {
            true => (SLOW_UPDATES.min(slow + 1), quickest.min(responding)),
            false => (0, Duration::MAX),
        };
        log.add(responding + started.elapsed(), schedule.commit(ticket));
        if slow == SLOW_UPDATES {
            rest(schedule, quickest * RESTING_UPDATES);
        }
    }
    Ok(log)
}

/// Lets the team do without a worker that costs more than it gives.
#[inline(never)]
fn rest(schedule: &Schedule, time: Duration) {
    let (_wait, started) = (Wait::begin(false), Instant::now());
    while let Some(left) = time
        .checked_sub(started.elapsed())
        .filter(|_| !schedule.is_halted())
    {
        schedule.rest(left);
    }
}
