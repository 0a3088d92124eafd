//! Plays a job whose workers see each other's progress, in the order of their virtual clocks.
//!
//! Each worker needs a stack of its own, so the team's real threads play them, one at a time. A
//! worker gives way at each [`catch_up`] until its clock is the earliest.

use std::cell::RefCell;
use std::sync::Arc;

use parking_lot::{Condvar, Mutex};

use super::clock::cpu_seconds;
use super::{Simulation, play};
use crate::Result;
use crate::engine::Team;

struct Stage {
    /// Each worker's clock, and whether it has finished.
    clocks: Mutex<Vec<(f64, bool)>>,
    cues: Vec<Condvar>,
}

impl Stage {
    /// Charges a worker for its last piece. Unless it has finished, it then waits for its turn.
    fn give_way(&self, worker: usize, seconds: f64, has_finished: bool) {
        let mut clocks = self.clocks.lock();
        clocks[worker] = (clocks[worker].0 + seconds, has_finished);
        loop {
            let waiting = (0..clocks.len()).filter(|&other| !clocks[other].1);
            let earliest = waiting.min_by(|&a, &b| clocks[a].0.total_cmp(&clocks[b].0));
            let Some(earliest) = earliest.filter(|&earliest| earliest != worker) else {
                return;
            };
            self.cues[earliest].notify_one();
            if has_finished {
                return;
            }
            self.cues[worker].wait(&mut clocks);
        }
    }
}

/// The worker that a thread plays, and the thread's CPU time when its turn began.
struct Role {
    stage: Arc<Stage>,
    worker: usize,
    resumed: f64,
}

thread_local! {
    static ROLE: RefCell<Option<Role>> = const { RefCell::new(None) };
}

/// Ends this thread's role when its job returns or unwinds.
struct Exit;

impl Drop for Exit {
    fn drop(&mut self) {
        if let Some(role) = ROLE.take() {
            (role.stage).give_way(role.worker, cpu_seconds() - role.resumed, true);
        }
    }
}

/// If a simulation is running on this thread, plays `job` on so many of the team's workers.
pub(crate) fn play_interleaved<R: Send>(
    team: &Team,
    hands: usize,
    job: impl Fn() -> R + Sync,
) -> Option<Result<Vec<R>>> {
    play(|Simulation { clocks, .. }| {
        clocks.fork(team.len());
        let starts = clocks.workers[..hands].iter().map(|&clock| (clock, false));
        let stage = Arc::new(Stage {
            clocks: Mutex::new(starts.collect()),
            cues: (0..hands).map(|_| Condvar::new()).collect(),
        });
        let outcomes = team.map_with(vec![(); hands], |worker, ()| {
            stage.give_way(worker, 0.0, false);
            ROLE.set(Some(Role {
                stage: Arc::clone(&stage),
                worker,
                resumed: cpu_seconds(),
            }));
            let _exit = Exit;
            job()
        });
        for (clock, &(end, _)) in clocks.workers.iter_mut().zip(&*stage.clocks.lock()) {
            *clock = end;
        }
        clocks.join();
        outcomes
    })
}

/// In an interleaved job, lets the other workers reach this one's time. Call it, with no lock held,
/// before reading or writing what they share.
pub(crate) fn catch_up() {
    ROLE.with_borrow_mut(|role| {
        if let Some(role) = role {
            (role.stage).give_way(role.worker, cpu_seconds() - role.resumed, false);
            role.resumed = cpu_seconds();
        }
    });
}
