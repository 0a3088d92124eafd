//! A graph solver: its set-up, its options and its point.

use std::borrow::Cow;
use std::sync::Arc;

use super::problem::Described;
use super::source::Source;
use crate::ffi::arrays::{Base, check_finite, expect_count, fill, room, size, slice};
use crate::ffi::boundary::{Outcome, Refusal, decode, flag};
use crate::ffi::codes::*;
use crate::ffi::report::Findings;
use crate::ffi::solver::{Problem, Solver, with};
use crate::graph::{self, Options, Stepsize, Surrogate};
use crate::{Error, ErrorKind, Progress, Settings};

#[derive(Default)]
pub(in crate::ffi) struct Graph {
    /// Empty while a live solver has it.
    problem: Described,
    pub(super) coordinates: usize,
    options: Options,
    live: Option<graph::Solver<Described>>,
    /// The current point, while there is no live solver to hold it. `None` is zero.
    point: Option<Vec<f64>>,
}

impl Graph {
    pub(super) fn problem(&self) -> &Described {
        (self.live.as_ref()).map_or(&self.problem, graph::Solver::problem)
    }

    /// The set-up stays, so a change of structure must be followed by `release`.
    pub(super) fn problem_mut(&mut self) -> &mut Described {
        (self.live.as_mut()).map_or(&mut self.problem, graph::Solver::problem_mut)
    }

    /// Drops the penalties, the sets and the point too.
    pub(super) fn replace_source(&mut self, source: Source, coordinates: usize) {
        self.problem = Described {
            source,
            penalties: Arc::default(),
            lipschitz: self.problem().lipschitz,
        };
        (self.coordinates, self.live, self.point) = (coordinates, None, None);
    }

    /// How many there are, unless there are no blocks yet.
    pub(super) fn coordinates(&self) -> Outcome<usize> {
        self.problem().source.blocks().map(|_| self.coordinates)
    }

    pub(super) fn point(&self) -> Cow<'_, [f64]> {
        match (&self.live, &self.point) {
            (Some(live), _) => live.point().into(),
            (None, Some(point)) => point.into(),
            (None, None) => vec![0.0; self.coordinates].into(),
        }
    }

    pub(super) fn extend_point(&mut self, start: &[f64]) {
        self.release();
        let point = self
            .point
            .get_or_insert_with(|| vec![0.0; self.coordinates]);
        point.extend_from_slice(start);
        self.coordinates = point.len();
    }

    /// The problem, ready for a solver.
    fn describe(&mut self) -> Outcome<Described> {
        if let Some(live) = &self.live {
            return Ok(live.problem().clone());
        }
        self.problem.source.blocks()?;
        match &mut self.problem.source {
            Source::Callbacks(callbacks) if callbacks.evaluate.0.is_none() => {
                return Err(Refusal::state(
                    "there is no objective; call dfx_graph_set_evaluate first",
                ));
            }
            Source::Built(built) => {
                let built = Arc::get_mut(built).expect("copies last only as long as a call");
                *built = std::mem::take(&mut built.builder).build();
            }
            _ => {}
        }
        Ok(self.problem.clone())
    }

    /// Gives up the threads and the set-up. The point stays.
    pub fn release(&mut self) {
        if let Some(live) = self.live.take() {
            self.problem = live.problem().clone();
            self.point = Some(live.point());
        }
    }

    /// In a problem built from terms, the caller knows terms and not agents.
    fn name_terms(&self, mut refusal: Refusal, shown_from: i32, base: Base) -> Refusal {
        let named = refusal
            .message
            .strip_prefix("agent ")
            .and_then(|rest| rest.split_once(':'));
        let agent = named.and_then(|(number, _)| number.parse::<usize>().ok());
        if let (Source::Built(built), Some(agent)) = (&self.problem().source, agent) {
            let terms = built.terms_of(agent - shown_from as usize);
            let shown: Vec<_> = terms
                .iter()
                .take(8)
                .map(|&term| base.number(term).to_string())
                .collect();
            let more = if terms.len() > shown.len() {
                " and more"
            } else {
                ""
            };
            let (list, base) = (shown.join(", "), base.0);
            refusal.message +=
                &format!("; that agent's terms, counted from {base}, are {list}{more}");
        }
        refusal
    }

    pub fn solve(
        &mut self,
        base: Base,
        settings: &Settings,
        progress: Option<Progress>,
    ) -> Outcome<Findings> {
        let findings = self.iterate(base, settings, progress);
        findings.map_err(|refusal| self.name_terms(refusal, 0, base))
    }

    fn iterate(
        &mut self,
        base: Base,
        settings: &Settings,
        progress: Option<Progress>,
    ) -> Outcome<Findings> {
        let explain = |error| explain(error, base);
        let live = match self.live.take() {
            Some(live) => live,
            None => {
                let mut live = graph::Solver::new(self.describe()?, &self.options, settings)
                    .map_err(explain)?;
                if let Some(point) = &self.point {
                    live.set_point(point).map_err(explain)?;
                }
                (self.problem, self.point) = (Described::default(), None);
                live
            }
        };
        let live = self.live.insert(live);
        live.set_limits(settings)?;
        let solution = match progress {
            Some(progress) => live.solve_with(progress),
            None => live.solve(),
        };
        let graph::Solution {
            report,
            guarantee,
            corrections,
            correction_seconds,
            mut warnings,
            ..
        } = solution.map_err(explain)?;
        let extras = [
            (c"corrections", Some(corrections as f64)),
            (c"seconds.corrections", Some(correction_seconds)),
            (c"stepsize", Some(guarantee.stepsize)),
            (
                c"inside_theorem",
                Some(u8::from(guarantee.inside_theorem).into()),
            ),
            (c"stepsize_bound", guarantee.stepsize_bound),
        ];
        let source = &live.problem().source;
        let has_own_hessian =
            matches!(source, Source::Callbacks(given) if given.hessian.0.is_some());
        if has_own_hessian && self.options.surrogate != Surrogate::SecondOrder {
            let warning = "the Hessian in an agent's own coordinates is ignored, because only the \
                           second-order surrogate uses it; the default options use a term Hessian";
            warnings.push(warning.into());
        }
        Ok(Findings::new(report, &extras).with_warnings(warnings))
    }

    /// # Safety
    /// `point` is null, or leads to `count` values.
    unsafe fn read_point<'a>(
        &self,
        count: i64,
        point: *const f64,
        base: Base,
    ) -> Outcome<&'a [f64]> {
        let count = size("count", count)?;
        expect_count("point", count, self.coordinates()?)?;
        // SAFETY: the caller's.
        let point = unsafe { slice("point", point, count)? };
        check_finite("point", point, base).map(|()| point)
    }
}

/// The solver's own messages count from 0, whatever the caller does.
pub(super) fn explain(error: Error, base: Base) -> Refusal {
    let mut refusal = Refusal::from(error);
    if base.0 == 1
        && ["agent ", "block ", "term "]
            .iter()
            .any(|word| refusal.message.contains(word))
    {
        refusal.message += " (this message counts agents, blocks, coordinates and terms from 0)";
    }
    refusal
}

pub(super) fn with_graph(
    solver: Option<&Solver>,
    body: impl FnOnce(&mut Graph, Base) -> Outcome,
) -> i32 {
    with(solver, |state| match &mut state.problem {
        Problem::Graph(graph) => body(graph, state.base),
        other => Err(other.is_not("graph")),
    })
}

fn set_option(
    solver: Option<&Solver>,
    change: impl FnOnce(&mut Options, &mut Option<f64>) -> Outcome,
) -> i32 {
    with_graph(solver, |graph, _| {
        let (mut options, mut lipschitz) = (graph.options.clone(), graph.problem().lipschitz);
        change(&mut options, &mut lipschitz)?;
        options.validate()?;
        if (&options, lipschitz) != (&graph.options, graph.problem().lipschitz) {
            graph.release();
            (graph.options, graph.problem.lipschitz) = (options, lipschitz);
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_graph_set_surrogate(solver: Option<&Solver>, surrogate: i32) -> i32 {
    let choices = [
        (DFX_SURROGATE_LINEAR, Surrogate::Linear),
        (DFX_SURROGATE_SECOND_ORDER, Surrogate::SecondOrder),
        (DFX_SURROGATE_CONVEX, Surrogate::PartiallyConvex),
    ];
    set_option(solver, |options, _| {
        options.surrogate = decode("surrogate", surrogate, "a DFX_SURROGATE_ code", &choices)?;
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_graph_set_correction(solver: Option<&Solver>, enabled: i32) -> i32 {
    set_option(solver, |options, _| {
        options.correction = flag("enabled", enabled)?;
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_graph_set_tau(solver: Option<&Solver>, tau: f64) -> i32 {
    set_option(solver, |options, _| {
        options.tau = Some(tau);
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_graph_set_stepsize(solver: Option<&Solver>, stepsize: f64) -> i32 {
    set_option(solver, |options, _| {
        options.stepsize = Stepsize::Fixed(stepsize);
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_graph_set_guaranteed(solver: Option<&Solver>, lipschitz: f64) -> i32 {
    set_option(solver, |options, constant| {
        if !(lipschitz.is_finite() && lipschitz > 0.0) {
            return Err(
                Error::setting("lipschitz", lipschitz, "it must be finite and positive").into(),
            );
        }
        (options.stepsize, *constant) = (Stepsize::Guaranteed, Some(lipschitz));
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_graph_set_point(
    solver: Option<&Solver>,
    count: i64,
    point: *const f64,
) -> i32 {
    with_graph(solver, |graph, base| {
        // SAFETY: the header's contract.
        let point = unsafe { graph.read_point(count, point, base)? };
        match &mut graph.live {
            Some(live) => live.set_point(point)?,
            None => graph.point = Some(point.to_vec()),
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_graph_get_point(
    solver: Option<&Solver>,
    count: i64,
    point: *mut f64,
) -> i32 {
    with_graph(solver, |graph, _| {
        let count = size("count", count)?;
        expect_count("point", count, graph.coordinates()?)?;
        // SAFETY: the header's contract.
        let room = unsafe { room("point", point, count)? };
        fill(room, graph.point().iter().copied());
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_graph_check_gradients(
    solver: Option<&Solver>,
    count: i64,
    point: *const f64,
) -> i32 {
    with_graph(solver, |graph, base| {
        // SAFETY: the header's contract.
        let point = unsafe { graph.read_point(count, point, base)? };
        let mismatches = graph::check_gradients(&graph.describe()?, point)
            .map_err(|error| graph.name_terms(explain(error, base), 0, base))?;
        let Some(mut first) = mismatches.first().copied() else {
            return Ok(());
        };
        for index in [&mut first.agent, &mut first.block, &mut first.coordinate] {
            *index += base.0 as usize;
        }
        let message = format!("{first}; wrong derivatives in all: {}", mismatches.len());
        Err(graph.name_terms(
            Error::new(ErrorKind::Callback, message).into(),
            base.0,
            base,
        ))
    })
}
