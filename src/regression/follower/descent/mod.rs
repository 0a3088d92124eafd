//! Minimises a quadratic model by coordinate steps, on single-precision copies of its columns.
//!
//! As in the tuned method, the correlations at the start are exact, and a step is tracked through
//! its *image*: the copies times the step, class by class. Coordinates are scaled so that a copy has
//! about unit length and the objective is about one. Every second pass, a Newton step in the plane of
//! the last two moves extrapolates.

mod passes;

use std::ops::Range;

use foldhash::HashMap;

use super::Aim;
use super::rule::{Member, Rule};
use super::samples::of_class;
use crate::engine::Team;
use crate::kernels::columns::{Quads, add_scaled, dot};
use crate::kernels::{Buffer, Simd, zeroed_vec};
use crate::regression::cache::Cache;
use crate::regression::loss::Residuals;
use crate::regression::point::Point;
use crate::{Result, random};

/// Passes go in random order, as a fixed one can need many times more. But short columns stay in
/// runs of this many, whose lengths the processor can predict.
const RUN: usize = 16;
const SHORT: u32 = 64;
/// The share of a copy's squared norm that is added to its curvature, to outweigh rounding.
const RIDGE: f32 = 3e-7;
/// The share of the first violation that each pass may add in rounding errors.
const ROUNDING_PER_PASS: f64 = 5e-6;
/// The share of its error that a model may leave, if the next will have another curvature or penalty.
const REDUCTION_IF_CURVED: f64 = 0.02;
/// After a model that fell short, the next aims at this share of the target.
const RETRY_MARGIN: f64 = 0.7;
/// Curvatures are taken anew at each α, and while the optimality is worse than this.
const FAR: f64 = 1e-2;

struct Coordinate {
    /// Its copy's place among the sparse ones or, if that is empty, its slot among the dense.
    copy: Range<u32>,
    /// The copy's product with the intercept's.
    mean: f32,
    curvature: f32,
    /// What takes a step to its share of the error: of the largest, and of the sum of squares.
    shares: [f32; 2],
    /// At the start.
    correlation: f64,
    /// One over the curvature with the penalty's.
    reach: f64,
    rule: Rule,
}

impl Coordinate {
    #[inline(always)]
    fn place(&self) -> Range<usize> {
        self.copy.start as usize..self.copy.end as usize
    }

    /// Moves `value` to its best response, given its copy's product with the image, and returns the
    /// step. `shift` is the intercept's move, which centres sparse copies.
    #[inline(always)]
    fn respond(
        &self,
        value: &mut f64,
        product: f32,
        shift: &mut f32,
        errors: &mut [f32; 2],
    ) -> f32 {
        let pull = (self.correlation + f64::from(self.curvature) * *value)
            - f64::from(product - self.mean * *shift);
        let new = self.rule.respond(pull, self.reach);
        let step = (new - std::mem::replace(value, new)) as f32;
        *shift += step * self.mean;
        let [largest, root] = self.shares.map(|share| step.abs() * share);
        *errors = [
            if largest > errors[0] {
                largest
            } else {
                errors[0]
            },
            errors[1] + root * root,
        ];
        step
    }
}

/// Values of the coordinates, or changes to them, with their image.
#[derive(Default)]
struct Move {
    values: Vec<f64>,
    image: Buffer<f32>,
}

impl Move {
    fn clear(&mut self, [coordinates, image]: [usize; 2]) {
        self.values.clear();
        self.values.resize(coordinates, 0.0);
        if self.image.len() != image {
            self.image = zeroed_vec(image);
        }
        self.image.fill(0.0);
    }

    fn copy(&mut self, other: &Self) {
        self.values.copy_from_slice(&other.values);
        self.image.copy_from_slice(&other.image);
    }

    fn add(&mut self, simd: Simd, factor: f64, other: &Self) {
        add_scaled(simd, factor, &other.values, &mut self.values);
        add_scaled(simd, factor as f32, &other.image, &mut self.image);
    }
}

/// The copies of sparse columns, kept while the curvatures are.
#[derive(Default)]
struct SparseCopies {
    quads: Quads,
    /// Each feature's place, its squared norm and its product with the intercept's copy.
    known: HashMap<usize, (Range<usize>, [f32; 2])>,
    /// How many copies were written together, in the order of a pass.
    in_order: usize,
}

impl SparseCopies {
    fn clear(&mut self) {
        self.quads.clear();
        self.known.clear();
    }
}

/// One class's part of the model.
struct Class {
    /// The dense copies, which are kept from one model to the next, and the sparse.
    cache: Cache,
    sparse: SparseCopies,
    coordinates: Range<usize>,
    /// The runs of coordinates that a pass shuffles.
    runs: Vec<Range<u32>>,
    /// The curvature between two classes' images is minus the product of these, row by row. There
    /// are none if there is one class.
    couplings: Vec<f32>,
}

struct Quadratic {
    simd: Simd,
    has_intercept: bool,
    /// The length of one class's image.
    rows: usize,
    classes: Vec<Class>,
    /// The order in which the last pass took them.
    order: Vec<usize>,
    coordinates: Vec<Coordinate>,
}

pub(super) struct Descent {
    model: Quadratic,
    is_quadratic: bool,
    is_weighed: bool,
    /// What each member's value is multiplied by.
    lengths: Vec<f64>,
    /// The point, where it was at the last extrapolation, the last two moves, and a trial move.
    moves: [Move; 5],
    /// Room for an image, and for a sum over the classes.
    bent: Buffer<f32>,
    mixed: Vec<f64>,
    rng: random::Rng,
}

impl Descent {
    pub fn new(point: &Point<'_>, seed: u64) -> Self {
        let (design, datafit) = (&point.design, &point.datafit);
        let (count, has_intercept) = (datafit.targets.classes, datafit.has_intercept);
        let class = |_| Class {
            cache: Cache::new(design, has_intercept, design.matrix.bytes() / 2 / count),
            sparse: SparseCopies::default(),
            coordinates: 0..0,
            runs: Vec::new(),
            couplings: Vec::new(),
        };
        let classes: Vec<Class> = (0..count).map(class).collect();
        Self {
            model: Quadratic {
                simd: design.simd,
                has_intercept,
                rows: classes[0].cache.padded_rows,
                classes,
                order: (0..count).collect(),
                coordinates: Vec::new(),
            },
            is_quadratic: datafit.is_quadratic(),
            is_weighed: false,
            lengths: Vec::new(),
            moves: Default::default(),
            bent: Buffer::default(),
            mixed: Vec::new(),
            rng: random::stream(seed, 2),
        }
    }

    fn reweigh(&mut self, point: &Point<'_>, fitted: &Residuals) {
        let (datafit, rows) = (&point.datafit, point.design.matrix.rows());
        let (curvatures, couplings) = (datafit.curvatures(fitted), datafit.couplings(fitted));
        let classes = self
            .model
            .classes
            .iter_mut()
            .zip(curvatures.chunks_exact(rows));
        for (index, (class, curvatures)) in classes.enumerate() {
            class.sparse.clear();
            class.cache.reweigh(curvatures.to_vec());
            if let Some(couplings) = couplings.chunks_exact(rows).nth(index) {
                let relative = |(c, d): (&f64, &f64)| (c / (d + f64::MIN_POSITIVE).sqrt()) as f32;
                class.couplings = couplings.iter().zip(curvatures).map(relative).collect();
            }
        }
        self.is_weighed = true;
    }

    pub fn prepare(
        &mut self,
        point: &Point<'_>,
        fitted: &Residuals,
        members: &[Member],
        aim: &Aim,
        team: &Team,
    ) -> Result<()> {
        let has_moved = aim.models == 0 || aim.has_misled || aim.optimality > FAR;
        if !self.is_weighed || (has_moved && !self.is_quadratic) {
            self.reweigh(point, fitted);
        }
        let unit = unit_of(aim);
        let Quadratic {
            classes,
            coordinates,
            ..
        } = &mut self.model;
        coordinates.clear();
        self.lengths.clear();
        for (index, class) in classes.iter_mut().enumerate() {
            let (members, first) = (of_class(members, index), coordinates.len());
            let (
                design,
                Class {
                    cache,
                    sparse,
                    runs,
                    ..
                },
            ) = (&point.design, &mut *class);
            let is_dense = |member: &&Member| Cache::is_dense(design, member.entries as usize);
            let dense: Vec<usize> = members.iter().filter(is_dense).map(|m| m.feature).collect();
            let mut slots = cache.admit(&dense, 0, design, team)?.0.into_iter();
            let root = cache.total_curvature.sqrt();
            if 4 * sparse.known.len() > 5 * sparse.in_order {
                sparse.clear();
            }
            if sparse.known.is_empty() {
                sparse.in_order = members.len() - dense.len();
            }
            runs.clear();
            for member in members {
                let (copy, [squares, mean]) =
                    match is_dense(&member).then(|| slots.next()).flatten() {
                        Some(slot) => (
                            slot..slot,
                            [cache.slots[slot].squares, cache.slots[slot].mean],
                        ),
                        None => {
                            let factor = design.scale(member.feature) / member.norm;
                            let column = design.matrix.column(member.feature);
                            let copy = || sparse.quads.push(column, factor, cache.roots());
                            sparse
                                .known
                                .entry(member.feature)
                                .or_insert_with(copy)
                                .clone()
                        }
                    };
                let (squares, mean) = (
                    squares.max(1e-30),
                    if point.datafit.has_intercept {
                        mean
                    } else {
                        0.0
                    },
                );
                let curvature = (squares - mean * mean).max(0.0) + RIDGE * squares;
                let length = root * member.norm / unit;
                let per_slope = (length * unit * unit).recip();
                let rule = Rule {
                    l1: member.rule.l1 * per_slope,
                    l2: member.rule.l2 * per_slope / length,
                    lower: member.rule.lower * length,
                    upper: member.rule.upper * length,
                };
                let bend = f64::from(curvature) + rule.l2;
                let at = coordinates.len() as u32;
                match runs.last_mut() {
                    Some(run) if !copy.is_empty() && member.entries <= SHORT && run.len() < RUN => {
                        run.end += 1
                    }
                    _ => runs.push(at..at + 1),
                }
                coordinates.push(Coordinate {
                    copy: copy.start as u32..copy.end as u32,
                    mean,
                    correlation: member.correlation * per_slope,
                    curvature,
                    reach: bend.recip(),
                    rule,
                    shares: match aim.has_gap {
                        true => [bend / rule.l1, bend / (2.0 * rule.l2).sqrt()],
                        false => [bend * root, 0.0],
                    }
                    .map(|share| share.min(1e15) as f32),
                });
                self.lengths.push(length);
            }
            class.coordinates = first..coordinates.len();
        }
        let sizes = [members.len(), self.model.rows * self.model.classes.len()];
        self.moves.iter_mut().for_each(|m| m.clear(sizes));
        if self.bent.len() != sizes[1] {
            (self.bent, self.mixed) = (zeroed_vec(sizes[1]), vec![0.0; self.model.rows]);
        }
        Ok(())
    }

    /// Writes the members' new values to `goal`, and returns the passes that they took.
    pub fn minimise(
        &mut self,
        members: &[Member],
        aim: &Aim,
        null_residual: f64,
        most_passes: usize,
        goal: &mut [f64],
    ) -> usize {
        let [point, anchor, ..] = &mut self.moves;
        for (value, (member, length)) in point
            .values
            .iter_mut()
            .zip(members.iter().zip(&self.lengths))
        {
            *value = member.value * length;
        }
        if members.iter().any(|member| member.lead != 0.0) {
            let lengths = &self.lengths;
            self.model.amend(point, |at, rule, x| match members[at] {
                Member { value, lead, .. } if value + lead == 0.0 => 0.0,
                Member { lead, .. } => rule.clamp(x + lead * lengths[at]),
            });
        }
        anchor.copy(point);
        // What the certificate would make of the violations that a pass meets. They fall as it goes.
        let error_of = |[largest, squares]: [f64; 2]| match aim.has_gap {
            true => {
                squares.min(largest * (largest * aim.loss + aim.penalty) / unit_of(aim).powi(2))
            }
            false => largest * unit_of(aim) / null_residual,
        };
        let reduction = if self.is_quadratic && aim.has_gap {
            0.0
        } else {
            REDUCTION_IF_CURVED
        };
        let margin = if aim.models == 0 { 1.0 } else { RETRY_MARGIN };
        let mut enough = margin * aim.target.min(aim.optimality);
        let (mut passes, mut first) = (0, 0.0);
        while passes < most_passes {
            let (point, room) = (
                &mut self.moves[0],
                (&mut self.bent[..], &mut self.mixed[..]),
            );
            let errors = self.model.pass(point, room, &mut self.rng).map(f64::from);
            let error = error_of(errors);
            passes += 1;
            if passes == 1 {
                (enough, first) = (enough.max(reduction * error.min(aim.optimality)), errors[0]);
            }
            if error <= enough
                || error.is_nan()
                || errors[0] <= first * ROUNDING_PER_PASS * passes as f64
            {
                break;
            } else if passes % 2 == 0 {
                self.extrapolate();
            }
        }
        let ends = self.moves[0].values.iter().zip(&self.model.coordinates);
        let value = |((&x, coordinate), (member, length)): (
            (&f64, &Coordinate),
            (&Member, &f64),
        )| match x {
            _ if x >= coordinate.rule.upper => member.rule.upper,
            _ if x <= coordinate.rule.lower => member.rule.lower,
            _ => member.rule.clamp(x / length),
        };
        let values = ends.zip(members.iter().zip(&self.lengths)).map(value);
        (goal.iter_mut().zip(values)).for_each(|(goal, value)| *goal = value);
        passes
    }

    /// On the present support the model is smooth, so Newton's step in the plane of two moves jumps
    /// along the slow directions, as conjugate gradients would.
    fn extrapolate(&mut self) {
        let (model, simd) = (&self.model, self.model.simd);
        let [point, anchor, newer, older, trial] = &mut self.moves;
        newer.copy(point);
        newer.add(simd, -1.0, anchor);
        let (mut slopes, mut bends) = ([0.0; 2], [0.0; 3]);
        for direction in [&mut *newer, &mut *older] {
            model.amend(direction, |at, rule, step| {
                let x = point.values[at];
                step * f64::from((x != 0.0) & (x < rule.upper) & (x > rule.lower))
            });
        }
        let steps = newer.values.iter().zip(&older.values);
        for ((coordinate, &x), (a, b)) in model.coordinates.iter().zip(&point.values).zip(steps) {
            let Rule { l1, l2, .. } = coordinate.rule;
            let slope = coordinate.correlation - l1.copysign(x) - l2 * x;
            slopes = [slopes[0] + a * slope, slopes[1] + b * slope];
            bends = [
                bends[0] + l2 * a * a,
                bends[1] + l2 * a * b,
                bends[2] + l2 * b * b,
            ];
        }
        let mut products = |of: &Move, with: [&Move; 3]| {
            let bent = model.bend(&of.image, &mut self.bent, &mut self.mixed);
            with.map(|other| f64::from(dot(simd, bent, &other.image)))
        };
        let [drag_a, aa, ab] = products(newer, [point, newer, older]);
        let [drag_b, _, bb] = products(older, [point, newer, older]);
        let (slope_a, slope_b) = (slopes[0] - drag_a, slopes[1] - drag_b);
        let (aa, ab, bb) = (aa + bends[0], ab + bends[1], bb + bends[2]);
        let determinant = aa * bb - ab * ab;
        let weights = match determinant > 1e-5 * aa * bb {
            true => {
                [slope_a * bb - slope_b * ab, slope_b * aa - slope_a * ab].map(|w| w / determinant)
            }
            false => [slope_a / aa, 0.0],
        };
        for share in [1.0, 0.3] {
            trial.clear([point.values.len(), point.image.len()]);
            trial.add(simd, share * weights[0], newer);
            trial.add(simd, share * weights[1], older);
            let mut rise = 0.0;
            model.amend(trial, |at, rule, step| {
                let x = point.values[at];
                let end = rule.stop(x, x + step);
                let step = if end == x + step { step } else { end - x };
                rise += (end.abs() - x.abs()) * rule.l1
                    + step * (rule.l2 * (x + 0.5 * step) - model.coordinates[at].correlation);
                step
            });
            let [drag, bend, _] = products(trial, [point, trial, trial]);
            if rise + drag + 0.5 * bend < 0.0 {
                point.add(simd, 1.0, trial);
                break;
            }
        }
        older.copy(point);
        older.add(simd, -1.0, anchor);
        anchor.copy(point);
    }
}

/// The unit of an image, which keeps it in single precision's range.
fn unit_of(aim: &Aim) -> f64 {
    (aim.loss + aim.penalty).sqrt().max(1e-150)
}
