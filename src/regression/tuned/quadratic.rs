//! The surrogate: a quadratic model of the loss on the working set, plus the penalty.
//!
//! Its correlations at the starting point are exact. Only its curvature comes from the
//! single-precision copies, and Assumption C asks nothing of that but to be positive, so their
//! rounding limits how much one model can gain and not where the iteration ends.
//!
//! A step from the starting point is tracked through its *image*: the copies times the step, and
//! after them its product with v; or, with a Gram matrix, that matrix times the step.

use std::ops::{AddAssign, Range};

use foldhash::HashMap;

use super::gram::Gram;
use super::groups::Curvature;
use crate::Result;
use crate::engine::parallel;
use crate::engine::{Peers, Team};
use crate::kernels::columns::{add_scaled, dot};
use crate::kernels::{Buffer, Real, zeroed_vec};
use crate::regression::cache::{Cache, Slot};
use crate::regression::penalty::ElasticNet;
use crate::regression::point::Point;

/// The share of a column's squared norm that is added to its curvature, to outweigh rounding.
const RIDGE: f64 = 3e-7;

/// One feature of the working set.
pub(super) struct Coordinate {
    pub feature: usize,
    pub slot: usize,
    copy: Slot,
    /// The scaled column is this times its copy.
    length: f64,
    /// What a step is multiplied by on its way into an image.
    feed: f64,
    pub start: f64,
    pub correlation: f64,
    pub ridge: f64,
    curvature: f64,
}

/// One group of the working set.
pub(super) struct Group {
    pub coordinates: Range<usize>,
    pub strength: ElasticNet,
    /// Its place in `Quadratic::curvatures`, unless it is a single coordinate.
    curvature: Option<usize>,
}

/// What some updates expected of themselves.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Gain {
    /// The sum of the squared violations that they met, each over its curvature.
    pub violation: f64,
    /// How far the model would have fallen, had nobody else moved.
    pub decrease: f64,
}

impl AddAssign for Gain {
    fn add_assign(&mut self, other: Self) {
        self.violation += other.violation;
        self.decrease += other.decrease;
    }
}

/// How much more curved a block's surrogate is than the model.
#[derive(Clone, Copy)]
pub(super) struct Stiffness {
    /// The factor on each group's own curvature: τ. Below one it over-relaxes.
    pub damping: f64,
    /// The factor on all the curvature within the block, as if so many blocks made the same move.
    /// Damping cannot do that job: the many groups of a block would together undo it.
    pub stretch: f64,
}

/// Values of the coordinates, or changes to them, with their image.
#[derive(Default)]
pub(super) struct Move {
    pub values: Vec<f64>,
    pub image: Buffer<f32>,
}

impl Move {
    /// Sizes the move for a model, leaving its contents arbitrary.
    pub fn fit(&mut self, model: &Quadratic) {
        self.values.resize(model.coordinates.len(), 0.0);
        if self.image.len() != model.image_len() {
            self.image = zeroed_vec(model.image_len());
        }
    }

    /// Lets every rank add its own steps to the images, which `change` must not read.
    pub fn change_together(
        moves: &mut [Self],
        peers: &Peers,
        change: impl FnOnce(&mut [Self]),
    ) -> Result<()> {
        if peers.rank() > 0 {
            moves.iter_mut().for_each(|m| m.image.fill(0.0));
        }
        change(moves);
        if !peers.is_alone() {
            let mut images = moves
                .iter()
                .map(|m| &m.image[..])
                .collect::<Vec<_>>()
                .concat();
            peers.add_up(&mut images)?;
            let sums = images.chunks_exact(moves[0].image.len());
            (moves.iter_mut().zip(sums)).for_each(|(m, sum)| m.image.copy_from_slice(sum));
        }
        Ok(())
    }

    pub fn clear(&mut self) {
        self.values.fill(0.0);
        self.image.fill(0.0);
    }

    pub fn copy(&mut self, other: &Self) {
        self.values.copy_from_slice(&other.values);
        self.image.copy_from_slice(&other.image);
    }

    pub fn add(&mut self, model: &Quadratic, factor: f64, other: &Self) {
        add_scaled(model.cache.simd, factor, &other.values, &mut self.values);
        add_scaled(
            model.cache.simd,
            factor as f32,
            &other.image,
            &mut self.image,
        );
    }

    pub fn set(&mut self, model: &Quadratic, coordinate: usize, value: f64) {
        let step = value - std::mem::replace(&mut self.values[coordinate], value);
        if step != 0.0 {
            model.push(&model.coordinates[coordinate], step, &mut self.image);
        }
    }
}

/// One rank's columns of the model. Images have the steps of all ranks.
pub(super) struct Quadratic {
    pub peers: Peers,
    pub cache: Cache,
    pub gram: Gram,
    pub uses_gram: bool,
    pub coordinates: Vec<Coordinate>,
    pub groups: Vec<Group>,
    pub positive: bool,
    /// The unit of an image, which keeps it in single precision's range.
    scale: f64,
    curvatures: Vec<Curvature>,
    /// From a group to its place in `curvatures`.
    curvature_of: HashMap<usize, usize>,
}

impl Quadratic {
    pub fn new(cache: Cache, positive: bool, peers: &Peers) -> Self {
        Self {
            peers: peers.clone(),
            cache,
            gram: Gram::default(),
            uses_gram: false,
            coordinates: Vec::new(),
            groups: Vec::new(),
            positive,
            scale: 1.0,
            curvatures: Vec::new(),
            curvature_of: HashMap::default(),
        }
    }

    /// Models the objective around `point`, whose correlations on `groups` must be fresh.
    pub fn rebuild(
        &mut self,
        point: &Point<'_>,
        objective: f64,
        groups: &[usize],
        team: &Team,
    ) -> Result<()> {
        let (design, penalty) = (&point.design, &point.design.penalty);
        let live = |group: usize| penalty.features(group).filter(|&j| design.norm(j) > 0.0);
        let features: Vec<usize> = groups.iter().flat_map(|&group| live(group)).collect();
        let (slots, has_kept) = self.cache.admit(&features, self.gram.len(), design, team)?;
        if !has_kept {
            self.gram.clear();
            self.curvatures.clear();
            self.curvature_of.clear();
        }
        self.scale = objective.sqrt().max(1e-150);
        let root = self.cache.total_curvature.sqrt();
        let coordinate = |(&feature, slot): (&usize, usize)| {
            let (copy, length) = (self.cache.slots[slot], root * design.norm(feature));
            let squares = f64::from(copy.squares.max(f32::MIN_POSITIVE));
            let centred = (squares - f64::from(copy.mean).powi(2)).max(0.0);
            Coordinate {
                feature,
                slot,
                copy,
                length,
                feed: length / self.scale,
                start: point.coefficients[feature],
                correlation: point.correlations.get(feature),
                ridge: length * length * RIDGE * squares,
                curvature: length * length * (centred + RIDGE * squares),
            }
        };
        self.coordinates.clear();
        (self.coordinates).extend(features.iter().zip(slots).map(coordinate));

        self.groups.clear();
        let (mut end, mut unmeasured) = (0, Vec::new());
        for &group in groups {
            let coordinates = end..end + live(group).count();
            end = coordinates.end;
            let curvature = (coordinates.len() > 1).then(|| {
                *self.curvature_of.entry(group).or_insert_with(|| {
                    unmeasured.push(coordinates.clone());
                    self.curvatures.len() + unmeasured.len() - 1
                })
            });
            self.groups.push(Group {
                coordinates,
                strength: penalty.strength(group, point.alpha),
                curvature,
            });
        }
        self.measure_groups(&unmeasured, team)
    }

    fn measure_groups(&mut self, groups: &[Range<usize>], team: &Team) -> Result<()> {
        let cost = |group: &Range<usize>| 10_000 + group.len() * self.work_of(group.clone()) / 4;
        let measured =
            parallel::jobs(team, groups.iter().map(cost).sum(), groups.len(), |group| {
                let members = self.coordinates[groups[group].clone()].iter();
                let slots: Vec<_> = members.clone().map(|member| member.slot).collect();
                let (lengths, ridges): (Vec<_>, Vec<_>) =
                    members.map(|m| (m.length, m.ridge)).unzip();
                Curvature::new(&self.cache, &slots, &lengths, &ridges, self.positive)
            })?;
        self.curvatures.extend(measured);
        Ok(())
    }

    /// The cost of updating some coordinates without a Gram matrix.
    pub fn work_of(&self, coordinates: Range<usize>) -> usize {
        self.coordinates[coordinates]
            .iter()
            .map(|c| c.copy.work())
            .sum()
    }

    /// The length of an image.
    pub fn image_len(&self) -> usize {
        if self.uses_gram {
            self.gram.width()
        } else {
            self.cache.padded_rows + f32::LANES
        }
    }

    /// The coordinates of some groups.
    pub fn span(&self, groups: &Range<usize>) -> Range<usize> {
        match &self.groups[groups.clone()] {
            [] => 0..0,
            groups => groups[0].coordinates.start..groups[groups.len() - 1].coordinates.end,
        }
    }

    /// Adds a step of one coordinate to an image.
    #[inline]
    pub fn push(&self, coordinate: &Coordinate, step: f64, image: &mut [f32]) {
        let (simd, factor) = (self.cache.simd, (step * coordinate.feed) as f32);
        if self.uses_gram {
            return add_scaled(simd, factor, self.gram.row(coordinate.slot), image);
        }
        self.cache
            .column(&coordinate.copy)
            .add_to(simd, factor, image);
        image[self.cache.padded_rows] += factor * coordinate.copy.mean;
    }

    /// Minus the model's derivative in a coordinate whose value is `x`, while the `next` is
    /// fetched.
    #[inline]
    fn correlation(&self, [coordinate, next]: [&Coordinate; 2], x: f64, image: &[f32]) -> f64 {
        let product = if self.uses_gram {
            image[coordinate.slot]
        } else {
            let copy = &coordinate.copy;
            let (column, ahead) = (self.cache.column(copy), self.cache.words_of(&next.copy));
            column.dot_ahead(self.cache.simd, image, ahead)
                - copy.mean * image[self.cache.padded_rows]
        };
        let drag = coordinate.length * self.scale * f64::from(product);
        coordinate.correlation - drag - coordinate.ridge * (x - coordinate.start)
    }

    /// The curvature between two steps a and b is Σ a·`bend_along`(b) + `bend_between`(a, b),
    /// ridge aside. This is the part that a Gram image gives, coordinate by coordinate…
    #[inline]
    pub fn bend_along(&self, coordinate: &Coordinate, image: &[f32]) -> f64 {
        if self.uses_gram {
            coordinate.length * self.scale * f64::from(image[coordinate.slot])
        } else {
            0.0
        }
    }

    /// …and this the part that other images give. It covers all ranks, so only the first counts it.
    pub fn bend_between(&self, a: &[f32], b: &[f32]) -> f64 {
        if self.uses_gram || self.peers.rank() > 0 {
            return 0.0;
        }
        let rows = self.cache.padded_rows;
        let product = dot(self.cache.simd, &a[..rows], b) - a[rows] * b[rows];
        f64::from(product) * self.scale * self.scale
    }

    /// Moves each group of `order` in turn to its best response. The steps go into the image
    /// multiplied by the stretch. `scratch` has room for any group.
    pub fn pass(
        &self,
        order: &[u32],
        stiffness: Stiffness,
        point: &mut Move,
        scratch: &mut [f64],
    ) -> Gain {
        let (point, image) = (&mut point.values[..], &mut point.image[..]);
        let (stretch, damping) = (stiffness.stretch, stiffness.damping * stiffness.stretch);
        let mut gain = Gain::default();
        for (turn, &group) in order.iter().enumerate() {
            let group = &self.groups[group as usize];
            // The order is random, so the hardware cannot foresee the next column.
            let following = &self.groups[order[(turn + 1) % order.len()] as usize];
            let next = &self.coordinates[following.coordinates.start];
            let members = &self.coordinates[group.coordinates.clone()];
            let values = &mut point[group.coordinates.clone()];
            if let Some(index) = group.curvature {
                let curvature = &self.curvatures[index];
                let goal = &mut scratch[..members.len()];
                gain += self.update_group(group, curvature, stiffness, values, image, goal);
                continue;
            }
            let (coordinate, old) = (&members[0], values[0]);
            let (correlation, curvature) = (
                self.correlation([coordinate, next], old, image),
                damping * coordinate.curvature,
            );
            let pull = correlation + curvature * old;
            let size = if self.positive { pull } else { pull.abs() };
            let new = ((size - group.strength.l1).max(0.0) / (curvature + group.strength.l2))
                .copysign(pull);
            if new != old {
                let (step, bend) = (new - old, coordinate.curvature + group.strength.l2);
                values[0] = new;
                self.push(coordinate, stretch * step, image);
                gain.violation += bend * step * step;
                gain.decrease += step * (correlation - 0.5 * stretch * coordinate.curvature * step)
                    + (group.strength.value(old.abs()) - group.strength.value(new.abs()));
            }
        }
        gain.violation *= damping * damping;
        gain
    }

    fn update_group(
        &self,
        group: &Group,
        curvature: &Curvature,
        Stiffness { damping, stretch }: Stiffness,
        values: &mut [f64],
        image: &mut [f32],
        goal: &mut [f64],
    ) -> Gain {
        let members = &self.coordinates[group.coordinates.clone()];
        for (i, member) in members.iter().enumerate() {
            goal[i] = self.correlation(
                [member, members.get(i + 1).unwrap_or(member)],
                values[i],
                image,
            );
        }
        let bend = curvature.respond(
            values,
            goal,
            (group.strength, self.positive),
            damping * stretch,
        );
        for ((value, member), &new) in values.iter_mut().zip(members).zip(&*goal) {
            if new != *value {
                self.push(member, stretch * (new - *value), image);
                *value = new;
            }
        }
        // The response's optimality guarantees this much.
        Gain {
            violation: bend,
            decrease: (damping - 0.5) * stretch * bend,
        }
    }
}
