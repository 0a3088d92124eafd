//! A graph solver: the structure, the callbacks, the options and the point.

use std::ffi::c_void;
use std::sync::Arc;

use super::problem::{
    Callbacks, Context, CurvatureFn, Described, EvaluateFn, HessianFn, ResponseFn, Shape,
};
use crate::ffi::arrays::{Base, check_each, check_finite, expect_count, fill, room, size, slice};
use crate::ffi::boundary::{Outcome, Refusal, decode, required};
use crate::ffi::codes::*;
use crate::ffi::report::Findings;
use crate::ffi::solver::{Problem, Solver, with};
use crate::graph::{self, Options, Stepsize, Surrogate};
use crate::penalty::{Penalty, Set};
use crate::{Error, ErrorKind, Progress, Settings};

#[derive(Default)]
pub(in crate::ffi) struct Graph {
    shape: Option<Arc<Shape>>,
    /// Empty while a live solver has them.
    penalties: Arc<Vec<(Penalty, Set)>>,
    callbacks: Callbacks,
    lipschitz: Option<f64>,
    pub options: Options,
    live: Option<graph::Solver<Described>>,
    /// The current point, while there is no live solver to hold it.
    pub point: Option<Vec<f64>>,
}

impl Graph {
    pub(super) fn shape(&self) -> Outcome<&Arc<Shape>> {
        let message = "there is no structure; call dfx_graph_set_structure first";
        self.shape.as_ref().ok_or_else(|| Refusal::state(message))
    }

    /// Each block's penalty and set, to change.
    pub fn penalties_mut(&mut self) -> Outcome<&mut [(Penalty, Set)]> {
        let blocks = self.shape()?.block_sizes.len();
        let penalties = Arc::make_mut(match &mut self.live {
            Some(live) => &mut live.problem_mut().penalties,
            None => &mut self.penalties,
        });
        penalties.resize_with(blocks, Default::default);
        Ok(penalties)
    }

    pub(super) fn describe(&self, base: Base) -> Outcome<Described> {
        if let Some(live) = &self.live {
            return Ok(live.problem().clone());
        }
        let shape = Arc::clone(self.shape()?);
        if self.callbacks.evaluate.0.is_none() {
            return Err(Refusal::state(
                "there is no objective; call dfx_graph_set_evaluate first",
            ));
        }
        Ok(Described {
            base,
            shape,
            penalties: Arc::clone(&self.penalties),
            callbacks: self.callbacks,
            lipschitz: self.lipschitz,
        })
    }

    /// Gives up the threads and the set-up. The point stays.
    pub fn release(&mut self) {
        if let Some(live) = self.live.take() {
            self.penalties = Arc::clone(&live.problem().penalties);
            self.point = Some(live.point());
        }
    }

    pub fn solve(
        &mut self,
        base: Base,
        settings: &Settings,
        progress: Option<Progress>,
    ) -> Outcome<Findings> {
        let explain = |error| explain(error, base);
        let live = match self.live.take() {
            Some(live) => live,
            None => {
                let mut live = graph::Solver::new(self.describe(base)?, &self.options, settings)
                    .map_err(explain)?;
                if let Some(point) = &self.point {
                    live.set_point(point).map_err(explain)?;
                }
                (self.penalties, self.point) = (Arc::default(), None);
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
            report, guarantee, ..
        } = solution.map_err(explain)?;
        let extras = [
            (c"stepsize", Some(guarantee.stepsize)),
            (
                c"inside_theorem",
                Some(u8::from(guarantee.inside_theorem).into()),
            ),
            (c"stepsize_bound", guarantee.stepsize_bound),
        ];
        Ok(Findings::new(report, &extras))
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
        expect_count("point", count, self.shape()?.coordinates)?;
        // SAFETY: the caller's.
        let point = unsafe { slice("point", point, count)? };
        check_finite("point", point, base).map(|()| point)
    }
}

/// The solver's own messages count from 0, whatever the caller does.
fn explain(error: Error, base: Base) -> Refusal {
    let mut refusal = Refusal::from(error);
    if base.0 == 1
        && ["agent ", "block "]
            .iter()
            .any(|word| refusal.message.contains(word))
    {
        refusal.message += " (this message counts agents, blocks and coordinates from 0)";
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

fn set_callback(solver: Option<&Solver>, change: impl FnOnce(&mut Callbacks)) -> i32 {
    with_graph(solver, |graph, _| {
        change(&mut graph.callbacks);
        graph.release();
        Ok(())
    })
}

fn set_option(
    solver: Option<&Solver>,
    change: impl FnOnce(&mut Options, &mut Option<f64>) -> Outcome,
) -> i32 {
    with_graph(solver, |graph, _| {
        let (mut options, mut lipschitz) = (graph.options.clone(), graph.lipschitz);
        change(&mut options, &mut lipschitz)?;
        options.validate()?;
        if (&options, lipschitz) != (&graph.options, graph.lipschitz) {
            (graph.options, graph.lipschitz) = (options, lipschitz);
            graph.release();
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_graph_set_structure(
    solver: Option<&Solver>,
    agents: i32,
    blocks: i32,
    block_sizes: *const i32,
    starts: *const i32,
    neighbours: *const i32,
    owners: *const i32,
) -> i32 {
    with_graph(solver, |graph, base| {
        let (agents, blocks) = (size("agents", agents)?, size("blocks", blocks)?);
        // SAFETY: the header's contract.
        let read = |name, array, len| unsafe { slice::<i32>(name, array, len) };
        let (block_sizes, starts) = (
            read("block_sizes", block_sizes, blocks)?,
            read("starts", starts, agents + 1)?,
        );
        check_each("block_sizes", block_sizes, base, "at least 1", |size| {
            size > 0
        })?;
        check_each("starts", &starts[..1], base, "the base", |start| {
            start == base.0
        })?;
        if let Some(at) = starts.windows(2).position(|pair| pair[1] < pair[0]) {
            let message = format!(
                "{} is less than the start before it",
                base.element("starts", at + 1)
            );
            return Err(Refusal::input(message));
        }
        let neighbours = read("neighbours", neighbours, (starts[agents] - base.0) as usize)?;
        let owners = match owners.is_null() {
            false => Some(
                base.positions("owners", read("owners", owners, blocks)?, agents)?
                    .into_owned(),
            ),
            true if agents == blocks => None,
            true => {
                return Err(Refusal::input(format!(
                    "{agents} agents with {blocks} blocks need owners"
                )));
            }
        };
        graph.shape = Some(Arc::new(Shape {
            block_sizes: bytemuck::cast_slice(block_sizes).to_vec(),
            owners,
            starts: starts
                .iter()
                .map(|start| (start - base.0).cast_unsigned())
                .collect(),
            neighbours: base
                .positions("neighbours", neighbours, blocks)?
                .into_owned(),
            coordinates: block_sizes.iter().map(|&size| size as usize).sum(),
        }));
        (graph.live, graph.penalties, graph.point) = (None, Arc::default(), None);
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_graph_set_evaluate(
    solver: Option<&Solver>,
    evaluate: EvaluateFn,
    context: *mut c_void,
) -> i32 {
    with_graph(solver, |graph, _| {
        graph.callbacks.evaluate = (Some(required(evaluate, "evaluate")?), Context(context));
        if let Some(live) = &mut graph.live {
            live.problem_mut().callbacks = graph.callbacks;
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_graph_set_hessian(
    solver: Option<&Solver>,
    hessian: HessianFn,
    context: *mut c_void,
) -> i32 {
    set_callback(solver, |callbacks| {
        callbacks.hessian = (hessian, Context(context))
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_graph_set_curvature(
    solver: Option<&Solver>,
    curvature: CurvatureFn,
    context: *mut c_void,
) -> i32 {
    set_callback(solver, |callbacks| {
        callbacks.curvature = (curvature, Context(context))
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_graph_set_response(
    solver: Option<&Solver>,
    response: ResponseFn,
    context: *mut c_void,
) -> i32 {
    set_callback(solver, |callbacks| {
        callbacks.response = (response, Context(context))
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
        expect_count("point", count, graph.shape()?.coordinates)?;
        // SAFETY: the header's contract.
        let room = unsafe { room("point", point, count)? };
        match (&graph.live, &graph.point) {
            (Some(live), _) => fill(room, live.point()),
            (None, Some(point)) => fill(room, point.iter().copied()),
            (None, None) => fill(room, std::iter::repeat(0.0)),
        }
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
        let mismatches = graph::check_gradients(&graph.describe(base)?, point)
            .map_err(|error| explain(error, base))?;
        let Some(mut first) = mismatches.first().copied() else {
            return Ok(());
        };
        for index in [&mut first.agent, &mut first.block, &mut first.coordinate] {
            *index += base.0 as usize;
        }
        let message = format!("{first}; wrong derivatives in all: {}", mismatches.len());
        Err(Error::new(ErrorKind::Callback, message).into())
    })
}
