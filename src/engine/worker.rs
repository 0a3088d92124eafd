//! The worker's loop: the paper's four steps, with no lock and no barrier.

use std::time::{Duration, Instant};

use super::schedule::{Lag, Schedule};
use super::tallies::Tallies;
use super::{Problem, Turn};
use crate::Result;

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
    slowdown: Option<f64>,
) -> Result<Log> {
    let mut log = Log::default();
    while let Some(ticket) = schedule.claim(worker) {
        let turn = Turn {
            block: ticket.block,
            sweep: ticket.sweep,
        };
        let started = Instant::now();

        problem.read(turn, workspace);
        let tally = problem.respond(turn, workspace)?;
        if let Some(factor) = slowdown {
            straggle(started, factor);
        }
        let responding = started.elapsed();
        if !schedule.may_publish(&ticket) {
            break;
        }
        let started = Instant::now();
        problem.publish(turn, workspace);

        tallies.record(turn, tally);
        log.add(responding + started.elapsed(), schedule.commit(ticket));
    }
    Ok(log)
}

/// Keeps the core busy, as a slow one would be, until the work has taken `factor` times as long.
#[inline(never)]
fn straggle(started: Instant, factor: f64) {
    let slowed = started.elapsed().mul_f64(factor);
    while started.elapsed() < slowed {
        std::hint::spin_loop();
    }
}
