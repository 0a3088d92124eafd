//! `Converged` can be believed, whatever the origin, the units and the condition number.

use dasyflexa::graph::{self, Options, Problem, Solution};
use dasyflexa::{ErrorKind, Method, Status};

use crate::common::*;
use crate::fields::*;

/// Each tolerance, with the share of the minimum that it promises.
pub const PROMISES: [(Option<f64>, f64); 2] = [(None, 1e-8), (Some(1e-6), 1e-4)];

/// Returns the solution, and by what share it misses the minimum.
pub fn solve_disguised(
    (problem, minimum): (&Bounded<impl Problem>, f64),
    disguise: Disguise,
    options: &Options,
    tolerance: Option<f64>,
) -> (Solution, f64) {
    let mut settings = threads(2);
    (settings.tolerance, settings.max_sweeps) = (tolerance, Some(5_000));
    let solution = graph::solve(&problem.seen_as(disguise), options, &settings).unwrap();
    let excess = (problem.evaluate(&disguise.undo(&solution.point)).0 - minimum) / minimum.abs();
    let (report, corrections) = (&solution.report, solution.corrections);
    println!(
        "{disguise:?} {tolerance:?}: {} after {} sweeps and {corrections} corrections, {excess:e}",
        report.status, report.sweeps
    );
    (solution, excess)
}

fn keeps_its_promises(problem: &Bounded<Closure>, lipschitz: f64) {
    let minimum = problem.minimum(&problem.start, lipschitz, 1_200);
    let mut plain = Options::default();
    plain.correction = false;
    for (at, disguise) in Disguise::MILD.into_iter().enumerate() {
        for (tolerance, promise) in PROMISES {
            for options in
                [&Options::default(), &plain]
                    .into_iter()
                    .take(if at < 2 { 2 } else { 1 })
            {
                let (solution, excess) =
                    solve_disguised((problem, minimum), disguise, options, tolerance);
                assert_eq!(solution.report.status, Status::Converged);
                assert!(excess <= promise && excess >= -1e-9, "{excess:e}");
            }
        }
    }
}

#[test]
fn torsion_in_any_disguise() {
    keeps_its_promises(&torsion(48), 8.0);
}

#[test]
fn a_bearing_in_any_disguise() {
    keeps_its_promises(&bearing(48), 19.0);
}

#[test]
fn a_minimal_surface_in_any_disguise() {
    keeps_its_promises(&minimal_surface(46), 8.0);
}

#[test]
fn denoising_in_any_disguise() {
    keeps_its_promises(&total_variation(24), 81.0);
    keeps_its_promises(&huber(24), 17.0);
}

#[test]
fn too_few_digits_end_the_solve_soon_as_stalled() {
    let problem = torsion(48);
    let minimum = problem.minimum(&problem.start, 8.0, 1_000);
    // The heights come in steps of a thousandth.
    let coarse = Disguise {
        origin: 5e6,
        unit: 1e-6,
        ..Disguise::NONE
    };
    let (solution, excess) =
        solve_disguised((&problem, minimum), coarse, &Options::default(), None);
    assert_eq!(solution.report.status, Status::Stalled);
    assert!(solution.report.sweeps < 300 && excess.abs() < 0.02);
}

/// Stiff pairs on a soft chain, pulled at its end. A sweep moves a pair by a `contrast`th of its error.
fn stiff_chain(contrast: f64) -> (Closure, Vec<f64>) {
    let stiffness = move |link: usize| {
        if link.is_multiple_of(2) {
            contrast
        } else {
            1.0
        }
    };
    let problem = Closure::new(1, chain(40), move |agent, x, gradient| {
        let stretch = x[0] - x.get(1).unwrap_or(&0.0);
        let load = f64::from(agent == 0);
        gradient[0] = stiffness(agent) * stretch - load;
        gradient[1..].fill(-stiffness(agent) * stretch);
        0.5 * stiffness(agent) * stretch * stretch - load * x[0]
    });
    let minimiser = (0..40).map(|at| (at..40).map(|link| stiffness(link).recip()).sum());
    (problem, minimiser.collect())
}

#[test]
fn no_method_passes_a_stiff_chain_far_from_its_solution() {
    for contrast in [1e4, 1e7, 1e9] {
        let (mut problem, minimiser) = stiff_chain(contrast);
        // Beside this start, every step is tiny.
        problem.start = 10.0;
        for (method, correction) in [
            (Method::Tuned, true),
            (Method::Tuned, false),
            (Method::Paper, true),
        ] {
            let (mut options, mut settings) = (Options::default(), threads(1));
            (options.correction, settings.method) = (correction, method);
            (settings.tolerance, settings.max_sweeps) = (Some(1e-6), Some(2_000));
            let solution = graph::solve(&problem, &options, &settings).unwrap();
            let corrects = correction && method == Method::Tuned;
            assert_eq!(solution.corrections > 0, corrects);
            if corrects || solution.report.status == Status::Converged {
                assert_eq!(solution.report.status, Status::Converged, "{contrast}");
                assert_close(&solution.point, &minimiser, 1e-2);
            }
        }
    }
}

#[test]
fn a_solution_is_recognised_by_a_solver_that_has_never_seen_it() {
    let mut problem = torsion(48);
    problem.start = converge(
        &problem.seen_as(Disguise::NONE),
        &Options::default(),
        &threads(2),
    )
    .point;
    let again = converge(
        &problem.seen_as(Disguise::NONE),
        &Options::default(),
        &threads(2),
    );
    assert!(again.report.sweeps <= 10);
    assert_close(&again.point, &problem.start, 1e-9);
}

#[test]
fn a_gradient_that_forgets_its_neighbour_is_an_error() {
    let problem = Closure::new(1, chain(2), |agent, x, gradient| {
        let (misfit, jump) = (
            x[0] - agent as f64,
            x.get(1).map_or(0.0, |next| x[0] - next),
        );
        gradient[0] = misfit + jump;
        0.5 * (misfit * misfit + jump * jump)
    });
    for method in [Method::Tuned, Method::Paper] {
        let mut settings = threads(1);
        settings.method = method;
        let error = graph::solve(&problem, &Options::default(), &settings).unwrap_err();
        let message = error.to_string();
        assert_eq!(error.kind(), ErrorKind::Callback);
        assert!(
            message.starts_with("agent 0") && message.contains("of block 1 is 0"),
            "{message}"
        );
        assert!(message.contains("check_gradients"));
    }
}

#[test]
fn a_coordinate_that_every_gradient_leaves_out_stays_put_with_a_warning() {
    // The last node is held at its start by never being given a derivative.
    let problem = Closure::new(1, chain(3), |agent, x, gradient| {
        let Some(next) = x.get(1) else { return 0.0 };
        let jump = x[0] - next - 1.0;
        gradient.copy_from_slice(&[jump + x[0], if agent == 1 { 0.0 } else { -jump }]);
        0.5 * (jump * jump + x[0] * x[0])
    });
    for count in [1, 2] {
        let solution = converge(&problem, &Options::default(), &threads(count));
        assert_close(&solution.point, &[0.6, 0.2, 0.0], 1e-8);
        assert!(solution.warnings[0].contains("was not moved"));
    }
}
