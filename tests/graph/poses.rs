//! The stopping test on public pose graphs, whose Hessians are ill-conditioned and not convex.

use dasyflexa::Status;
use dasyflexa::graph::Options;

use crate::examples::map;
use crate::examples::poses::PoseGraph;
use crate::fields::{Bounded, Disguise};
use crate::stopping::{PROMISES, solve_disguised};

#[test]
#[ignore = "needs DASYFLEXA_DATA"]
fn converged_means_at_a_minimum_in_any_disguise() {
    let folder = std::env::var("DASYFLEXA_DATA").expect("DASYFLEXA_DATA names the data");
    // Ceres's objectives, when it is run until rounding stops it.
    for (name, minimum) in [
        ("intel", 22.5023479),
        ("MIT", 385.331751),
        ("manhattan", 1774.518398),
    ] {
        let graph = PoseGraph::parse(
            &std::fs::read_to_string(format!("{folder}/poses/{name}.g2o")).unwrap(),
        )
        .unwrap();
        let start = graph.poses.concat();
        let bounds = (0..start.len()).map(|at| {
            if at < 3 {
                (start[at], start[at])
            } else {
                (f64::NEG_INFINITY, f64::INFINITY)
            }
        });
        let mut problem = Bounded {
            terms: map::describe(&graph).unwrap(),
            bounds: bounds.collect(),
            start,
        };
        for disguise in Disguise::MILD {
            for (tolerance, promise) in PROMISES {
                let (solution, excess) = solve_disguised(
                    (&problem, minimum),
                    disguise,
                    &Options::default(),
                    tolerance,
                );
                assert!(
                    solution.report.status == Status::Converged && excess <= promise,
                    "{name}"
                );
            }
        }
        // With gradients alone it may head for another minimum, which Gauss-Newton then finishes.
        for disguise in &Disguise::MILD[..2] {
            let disguise = Disguise {
                hides_hessians: true,
                ..*disguise
            };
            let (solution, _) = solve_disguised(
                (&problem, minimum),
                disguise,
                &Options::default(),
                Some(1e-6),
            );
            if solution.report.status == Status::Converged {
                let start = std::mem::replace(&mut problem.start, disguise.undo(&solution.point));
                let reached = problem.evaluate(&problem.start).0;
                let (_, excess) = solve_disguised(
                    (&problem, reached),
                    Disguise::NONE,
                    &Options::default(),
                    None,
                );
                assert!(excess >= -1e-4, "{name}");
                problem.start = start;
            }
        }
    }
}
