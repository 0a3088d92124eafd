//! The penalties and sets of a graph problem's blocks.

use std::ffi::c_void;
use std::ops::Range;
use std::sync::Arc;

use super::callbacks::{Context, succeeded};
use super::solver::{Graph, with_graph};
use crate::ffi::arrays::{self, Base, expect_count, slice};
use crate::ffi::boundary::{Outcome, Refusal, required};
use crate::ffi::solver::Solver;
use crate::penalty::{Failure, Penalty, Prox, Set};

type PenaltyFn = Option<
    unsafe extern "C" fn(context: *mut c_void, size: i32, x: *const f64, value: *mut f64) -> i32,
>;
type ProxFn =
    Option<unsafe extern "C" fn(context: *mut c_void, size: i32, x: *mut f64, step: f64) -> i32>;

struct Custom {
    penalty: unsafe extern "C" fn(*mut c_void, i32, *const f64, *mut f64) -> i32,
    prox: unsafe extern "C" fn(*mut c_void, i32, *mut f64, f64) -> i32,
    context: Context,
}

impl Prox for Custom {
    fn value(&self, x: &[f64]) -> Result<f64, Failure> {
        let mut value = f64::NAN;
        // SAFETY: the caller gave this function with this context, and the length is as promised.
        let code =
            unsafe { (self.penalty)(self.context.0, x.len() as i32, x.as_ptr(), &raw mut value) };
        succeeded(code).map(|_| value)
    }

    fn prox(&self, x: &mut [f64], step: f64) -> Result<(), Failure> {
        // SAFETY: as in `value`.
        succeeded(unsafe { (self.prox)(self.context.0, x.len() as i32, x.as_mut_ptr(), step) })
            .map(drop)
    }
}

/// A block's set. An interval, which a million blocks may each have, is small and not allocated.
#[derive(Clone)]
enum Region {
    Interval(f64, f64),
    Other(Arc<Set>),
}

impl Region {
    const EVERYTHING: Self = Self::Interval(f64::NEG_INFINITY, f64::INFINITY);

    fn bounds(lower: &[f64], upper: &[f64]) -> Self {
        match (lower, upper) {
            (&[lower], &[upper]) => Self::Interval(lower, upper),
            _ => Set::bounds(lower, upper).into(),
        }
    }

    fn set(&self) -> Set {
        match self {
            Self::Interval(lower, upper) => Set::interval(*lower, *upper),
            Self::Other(set) => Set::clone(set),
        }
    }

    fn check(&self, penalty: Penalty, size: usize, block: usize, base: Base) -> Outcome {
        let blame = |error| Refusal::input(format!("block {}: {error}", base.number(block)));
        penalty.within(self.set()).validate(size).map_err(blame)
    }
}

impl From<Set> for Region {
    fn from(set: Set) -> Self {
        Self::Other(Arc::new(set))
    }
}

/// Blocks beyond the end of a list have no penalty, or no set.
#[derive(Clone, Default)]
pub(super) struct Penalties {
    penalties: Vec<Option<Arc<Penalty>>>,
    regions: Vec<Region>,
}

impl Penalties {
    #[inline]
    pub fn of(&self, block: usize) -> Penalty {
        let penalty = self.penalties.get(block).and_then(Option::as_deref);
        let region = self.regions.get(block).unwrap_or(&Region::EVERYTHING);
        penalty.cloned().unwrap_or_default().within(region.set())
    }
}

fn penalties_of(graph: &mut Graph) -> &mut Penalties {
    Arc::make_mut(&mut graph.problem_mut().penalties)
}

/// A part of a list, which grows to have it.
fn part<T: Clone>(list: &mut Vec<T>, range: Range<usize>, absent: T) -> &mut [T] {
    list.resize(list.len().max(range.end), absent);
    &mut list[range]
}

/// Gives `count` blocks the penalty, the set or both that `make` returns.
fn assign(
    solver: Option<&Solver>,
    first: i32,
    count: i32,
    make: impl FnOnce() -> Outcome<(Option<Penalty>, Option<Region>)>,
) -> i32 {
    with_graph(solver, |graph, base| {
        let source = &graph.problem().source;
        let blocks = base.run("block", first, count, source.blocks()?)?;
        let (penalty, region) = make()?;
        let mut checked_size = 0;
        for block in blocks.clone() {
            let size = source.block_size(block);
            if std::mem::replace(&mut checked_size, size) != size {
                let region = region.as_ref().unwrap_or(&Region::EVERYTHING);
                region.check(penalty.clone().unwrap_or_default(), size, block, base)?;
            }
        }
        let lists = penalties_of(graph);
        if let Some(penalty) = penalty {
            part(&mut lists.penalties, blocks.clone(), None).fill(Some(Arc::new(penalty)));
        }
        if let Some(region) = region {
            part(&mut lists.regions, blocks, Region::EVERYTHING).fill(region);
        }
        Ok(())
    })
}

/// Gives each of `blocks` a box. The bounds are those blocks' coordinates, one block after another.
fn assign_boxes(
    graph: &mut Graph,
    base: Base,
    blocks: Range<usize>,
    mut lower: &[f64],
    mut upper: &[f64],
) -> Outcome {
    let (source, mut regions) = (&graph.problem().source, Vec::with_capacity(blocks.len()));
    for block in blocks.clone() {
        let size = source.block_size(block);
        let region = Region::bounds(&lower[..size], &upper[..size]);
        if !matches!(region, Region::Interval(lower, upper) if lower < upper) {
            region.check(Penalty::none(), size, block, base)?;
        }
        regions.push(region);
        (lower, upper) = (&lower[size..], &upper[size..]);
    }
    let all = &mut penalties_of(graph).regions;
    match blocks.start == 0 && blocks.end >= all.len() {
        true => *all = regions,
        false => part(all, blocks, Region::EVERYTHING).swap_with_slice(&mut regions),
    }
    Ok(())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_graph_set_all_bounds(
    solver: Option<&Solver>,
    count: i64,
    lower: *const f64,
    upper: *const f64,
) -> i32 {
    with_graph(solver, |graph, base| {
        let count = arrays::size("count", count)?;
        expect_count("lower", count, graph.coordinates()?)?;
        // SAFETY: the header's contract.
        let (lower, upper) =
            unsafe { (slice("lower", lower, count)?, slice("upper", upper, count)?) };
        assign_boxes(
            graph,
            base,
            0..graph.problem().source.blocks()?,
            lower,
            upper,
        )
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_graph_fix_blocks(solver: Option<&Solver>, first: i32, count: i32) -> i32 {
    with_graph(solver, |graph, base| {
        let source = &graph.problem().source;
        let blocks = base.run("block", first, count, source.blocks()?)?;
        let point = graph.point();
        let values =
            point[source.block_start(blocks.start)..source.block_start(blocks.end)].to_vec();
        assign_boxes(graph, base, blocks, &values, &values)
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_graph_set_elastic_net(
    solver: Option<&Solver>,
    first: i32,
    count: i32,
    l1: f64,
    squared_l2: f64,
) -> i32 {
    assign(solver, first, count, || {
        Ok((Some(Penalty::elastic_net(l1, squared_l2)), None))
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_graph_set_l2(
    solver: Option<&Solver>,
    first: i32,
    count: i32,
    weight: f64,
) -> i32 {
    assign(solver, first, count, || {
        Ok((Some(Penalty::l2(weight)), None))
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_graph_set_prox(
    solver: Option<&Solver>,
    first: i32,
    count: i32,
    penalty: PenaltyFn,
    prox: ProxFn,
    context: *mut c_void,
) -> i32 {
    assign(solver, first, count, || {
        let custom = Custom {
            penalty: required(penalty, "penalty")?,
            prox: required(prox, "prox")?,
            context: Context(context),
        };
        Ok((Some(Penalty::custom(custom)), Some(Region::EVERYTHING)))
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_graph_set_bounds(
    solver: Option<&Solver>,
    first: i32,
    count: i32,
    size: i32,
    lower: *const f64,
    upper: *const f64,
) -> i32 {
    assign(solver, first, count, || {
        let size = arrays::size("size", size)?;
        // SAFETY: the header's contract.
        let (lower, upper) =
            unsafe { (slice("lower", lower, size)?, slice("upper", upper, size)?) };
        Ok((None, Some(Region::bounds(lower, upper))))
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_graph_set_ball(
    solver: Option<&Solver>,
    first: i32,
    count: i32,
    size: i32,
    centre: *const f64,
    radius: f64,
) -> i32 {
    assign(solver, first, count, || {
        // SAFETY: the header's contract.
        let set = match unsafe { slice("centre", centre, arrays::size("size", size)?)? } {
            [] => Set::ball(radius),
            centre => Set::ball_around(centre, radius),
        };
        Ok((None, Some(set.into())))
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_graph_set_simplex(
    solver: Option<&Solver>,
    first: i32,
    count: i32,
    total: f64,
) -> i32 {
    assign(solver, first, count, || {
        Ok((None, Some(Set::simplex(total).into())))
    })
}
