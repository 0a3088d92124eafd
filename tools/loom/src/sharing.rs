//! The hand-over of a job's tasks, as a team and as a leader with helpers use it.

use loom::cell::UnsafeCell;
use loom::sync::Arc;
use loom::thread::{self, JoinHandle};

use crate::explore;
use crate::tasks::Tasks;

/// How often each task has run.
struct Counts([UnsafeCell<u32>; 2]);

// SAFETY: loom checks that every access is ordered after the last write.
unsafe impl Sync for Counts {}

impl Counts {
    fn new() -> Self {
        Self([0, 0].map(UnsafeCell::new))
    }

    fn add(&self, task: usize) -> u32 {
        // SAFETY: as above.
        self.0[task].with_mut(|count| unsafe { count.replace(*count + 1) })
    }
}

fn serve(tasks: &Arc<Tasks>, seat: usize) -> JoinHandle<()> {
    let tasks = Arc::clone(tasks);
    thread::spawn(move || tasks.serve(|| seat))
}

#[test]
fn a_leader_sees_each_task_of_each_job_run_once() {
    explore(2, || {
        let tasks = Arc::new(Tasks::new(2));
        let helper = serve(&tasks, 1);
        for count in [2, 1] {
            let counts = Counts::new();
            tasks.share(count, &|_, task| _ = counts.add(task), || tasks.help(0));
            assert_eq!([counts.add(0), counts.add(1)], [1, count as u32 - 1]);
        }
        tasks.dismiss();
        helper.join().unwrap();
    });
}

#[test]
fn a_team_finishes_its_jobs_with_or_without_its_second_worker() {
    for (workers, jobs, preemptions) in [(1, 2, 3), (2, 1, 1)] {
        explore(preemptions, move || {
            let (tasks, counts) = (Arc::new(Tasks::new(2)), Counts::new());
            let threads: Vec<_> = (0..workers).map(|seat| serve(&tasks, seat)).collect();
            for _ in 0..jobs {
                tasks.share(2, &|_, task| _ = counts.add(task), || {});
            }
            assert_eq!([counts.add(0), counts.add(1)], [jobs; 2]);
            tasks.dismiss();
            for thread in threads {
                thread.join().unwrap();
            }
        });
    }
}
