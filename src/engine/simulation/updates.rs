//! The workers' loop as discrete events.
//!
//! An update reads the board when it is claimed, and is published when its measured cost has
//! passed. So it sees just the stale values that it would among that many real workers.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use super::super::monitor::{Monitor, Verdict};
use super::super::schedule::{Schedule, Ticket};
use super::super::tallies::Tallies;
use super::super::{Problem, Tally, Turn};
use super::clock::LINE_TRANSFER;
use super::{Simulation, play};
use crate::Result;

/// An update writes the schedule's cursor, clock and frontier, and only one core at a time can.
const CONTENDED_SECONDS: f64 = 3.0 * LINE_TRANSFER;

/// What a worker does when its clock comes up.
enum Next {
    Claim,
    Publish(Ticket, Tally),
    Commit(Ticket),
}

/// If a simulation is running on this thread, plays the workers until `end` sweeps are complete
/// or the monitor stops them. The monitor has a core of its own, and samples every sweep.
pub(in crate::engine) fn play_updates<P: Problem>(
    problem: &P,
    workspaces: &mut [P::Workspace],
    (schedule, tallies): (&mut Schedule, &Tallies),
    monitor: &mut Monitor<'_, '_, '_, P>,
    end: u64,
) -> Option<Result<Option<Verdict>>> {
    let workers = workspaces.len();
    let mut act = |worker: usize, ticket: &Ticket, tally: Option<Tally>| {
        let (block, sweep, workspace) = (ticket.block, ticket.sweep, &mut workspaces[worker]);
        let turn = Turn { block, sweep };
        let Some(tally) = tally else {
            problem.read(turn, workspace);
            return problem.respond(turn, workspace);
        };
        problem.publish(turn, workspace);
        tallies.record(turn, tally);
        Ok(tally)
    };
    play(|simulation| {
        let started = simulation.clocks.now;
        if !std::mem::replace(&mut simulation.has_updated, true) {
            simulation.ledger.setup = started;
        }
        schedule.open(end);
        simulation.clocks.fork(workers);
        let sample = &mut |sweeps| monitor.sample(problem, tallies, sweeps);
        let verdict = simulation.run_events(schedule, &mut act, sample);
        simulation.clocks.join();
        simulation.ledger.updates += simulation.clocks.now - started;
        verdict
    })
}

/// Has a worker read and respond or, given the tally of that, publish.
type Act<'a> = &'a mut dyn FnMut(usize, &Ticket, Option<Tally>) -> Result<Tally>;

impl Simulation {
    fn run_events(
        &mut self,
        schedule: &Schedule,
        act: Act<'_>,
        sample: &mut dyn FnMut(u64) -> Result<Option<Verdict>>,
    ) -> Result<Option<Verdict>> {
        let Self {
            clocks,
            timer,
            ledger,
            ..
        } = self;
        // The bits of numbers that are not negative sort as the numbers do.
        let event = |worker: usize, time: f64| Reverse((time.to_bits(), worker));
        let starts = clocks.workers.iter().enumerate();
        let mut events: BinaryHeap<_> = starts.map(|(worker, &time)| event(worker, time)).collect();
        let mut nexts: Vec<_> = clocks.workers.iter().map(|_| Next::Claim).collect();
        let mut waiting = VecDeque::new();
        let (mut sampled, mut verdict, mut counters_free) = (schedule.sweeps(), None, 0.0_f64);

        while let Some(Reverse((_, worker))) = events.pop() {
            let now = clocks.workers[worker];
            let mut cost = 0.0;
            match std::mem::replace(&mut nexts[worker], Next::Claim) {
                Next::Claim if schedule.would_wait() => {
                    waiting.push_back(worker);
                    continue;
                }
                Next::Claim => {
                    let Some(ticket) = schedule.claim(worker) else {
                        continue;
                    };
                    let tally;
                    (tally, cost) = timer.time(|| act(worker, &ticket, None));
                    nexts[worker] = Next::Publish(ticket, tally?);
                }
                Next::Publish(ticket, tally) => {
                    cost = timer.time(|| act(worker, &ticket, Some(tally))).1;
                    nexts[worker] = Next::Commit(ticket);
                }
                Next::Commit(ticket) => {
                    ledger.max_delay = ledger.max_delay.max(schedule.commit(ticket).delay);
                    counters_free = counters_free.max(now) + CONTENDED_SECONDS;
                    clocks.workers[worker] = counters_free;
                    if schedule.sweeps() > sampled && verdict.is_none() {
                        sampled = schedule.sweeps();
                        verdict = sample(sampled)?.inspect(|_| schedule.halt());
                    }
                    if !schedule.would_wait() {
                        let woken = waiting.drain(..);
                        events.extend(woken.map(|other| event(other, clocks.wake(other, now))));
                    }
                }
            }
            ledger.busy += cost;
            clocks.workers[worker] += cost;
            events.push(event(worker, clocks.workers[worker]));
        }
        Ok(verdict)
    }
}
