//! Sharing a long series of short parallel loops, such as a multigrid cycle's.
//!
//! Waking the team for each loop would cost more than the loop. So one thread leads, and the other
//! workers stand by and take tasks as it posts them. The leader takes tasks too.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use parking_lot::Mutex;

use super::tasks::Tasks;
use super::{Peers, Team, simulation, straggler};
use crate::Result;

/// Dismisses the helpers when the leader returns or unwinds.
struct Dismissal<'a>(&'a Tasks);

impl Drop for Dismissal<'_> {
    fn drop(&mut self) {
        self.0.dismiss();
    }
}

/// The leader's handle. The leader has seat 0.
#[derive(Clone, Copy)]
pub(crate) struct Helpers<'a> {
    tasks: Option<&'a Tasks>,
    seats: usize,
    /// Neither `Send` nor `Sync`, so that only the leader posts, and no task does.
    _leader: std::marker::PhantomData<*const ()>,
}

impl Helpers<'_> {
    /// A leader that does everything itself.
    pub const NONE: Self = Self {
        tasks: None,
        seats: 1,
        _leader: std::marker::PhantomData,
    };

    /// Runs `job` on each item. The results are in the items' order.
    pub fn map<S: Send, R: Send>(
        self,
        items: impl IntoIterator<Item = S>,
        job: impl Fn(S) -> R + Sync,
    ) -> Vec<R> {
        self.map_seated(items, |_, item| job(item))
    }

    /// As `map`, and tells `job` its thread's seat. No two threads have the same.
    pub fn map_seated<S: Send, R: Send>(
        self,
        items: impl IntoIterator<Item = S>,
        job: impl Fn(usize, S) -> R + Sync,
    ) -> Vec<R> {
        let items = items.into_iter();
        let is_single = items.size_hint().1.is_some_and(|most| most <= 1);
        let Some(tasks) = self.tasks.filter(|_| !is_single) else {
            return items.map(|item| job(0, item)).collect();
        };
        let slots: Vec<_> = items.map(|item| Mutex::new((Some(item), None))).collect();
        let run = |seat, task: usize| {
            let (item, result) = &mut *slots[task].lock();
            *result = (item.take()).map(|item| catch_unwind(AssertUnwindSafe(|| job(seat, item))));
            straggler::lag();
        };
        if simulation::play_loop(self.seats, slots.len(), &run).is_none() {
            tasks.share(slots.len(), &run, || tasks.help(0));
        }
        let results = slots.into_iter().filter_map(|slot| slot.into_inner().1);
        results
            .map(|result| result.unwrap_or_else(|panic| resume_unwind(panic)))
            .collect()
    }
}

impl Team {
    /// Runs `lead` with `seats` threads at its disposal, its own included. The first worker leads,
    /// or the calling thread in its place if there are several ranks, as only it may talk to them.
    pub fn lead<R: Send>(
        &self,
        seats: usize,
        peers: &Peers,
        lead: impl FnOnce(Helpers) -> Result<R> + Send,
    ) -> Result<R> {
        if self.is_inline() || (seats == 1 && !peers.is_alone()) {
            return lead(Helpers::NONE);
        }
        let tasks = Tasks::new(seats);
        let (lead, outcome) = (Mutex::new(Some(lead)), Mutex::new(None));
        let run_leader = || {
            let _dismissal = Dismissal(&tasks);
            let helpers = Helpers {
                tasks: (seats > 1).then_some(&tasks),
                seats,
                ..Helpers::NONE
            };
            *outcome.lock() = lead.lock().take().map(|lead| lead(helpers));
        };
        let work = |seat, ()| match seat {
            0 if peers.is_alone() => run_leader(),
            0 => {}
            _ => tasks.serve(|| seat),
        };
        if simulation::is_running() {
            // Between its loops the leader works alone, as the simulation's own thread does.
            self.map_with(vec![(); seats], |_, ()| ())?;
            run_leader();
        } else {
            self.map_beside(vec![(); seats], work, &mut || {
                if !peers.is_alone() {
                    run_leader();
                }
            })?;
        }
        outcome.into_inner().expect("the leader has run")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Settings;

    #[test]
    fn every_task_of_every_loop_runs_once_and_a_panic_becomes_an_error() {
        let (team, peers) = (
            Team::new(&Settings::default(), 3).unwrap(),
            Peers::default(),
        );
        let mut counts = [0; 40];
        let loops = team.lead(3, &peers, |helpers| {
            for len in (0..=40).cycle().take(41 * 20) {
                let order = helpers.map(counts[..len].iter_mut().enumerate(), |(at, count)| {
                    *count += 1;
                    at
                });
                assert!(order.into_iter().eq(0..len));
            }
            Ok(())
        });
        loops.unwrap();
        assert_eq!(counts, std::array::from_fn(|at| 20 * (40 - at)));

        let failing = |helpers: Helpers| Ok(helpers.map(0..9, |task| assert_ne!(task, 4)));
        assert!(team.lead(3, &peers, failing).is_err());
    }
}
