//! Newton's step on a small support, by a QR factorisation in double precision.
//!
//! Coordinate steps crawl along directions in which the columns nearly cancel, such as those of a
//! polynomial's powers, and the single-precision copies cannot even show such a direction.

use crate::Result;
use crate::kernels::Simd;
use crate::kernels::columns::{add_scaled, dot};
use crate::regression::point::Point;

/// A column adds nothing to those before it if less than this share of its norm is its own.
const DEPENDENT: f64 = 1e-12;
/// The most numbers that the columns' copies may have.
const MOST_ENTRIES: usize = 1 << 25;
/// Nothing can interrupt a step, so it must be over in about a second.
const MOST_PRODUCTS: usize = 1 << 31;
/// A step ends once so many coefficients have reached zero.
const MOST_DROPS: usize = 10;
/// The largest share of a threshold by which a step aims inside it.
const MOST_MARGIN: f64 = 1e-3;

/// Where the quadratic model is least, for coefficients that keep their signs or stop at zero.
pub(super) struct Step {
    /// This rank's features, with their new values.
    pub goal: Vec<(usize, f64)>,
    /// How far the model falls.
    pub decrease: f64,
}

/// About how many products a step on so many features takes, if it is within the limits.
pub(super) fn cost(rows: usize, features: usize) -> Option<usize> {
    let entries = (rows + MOST_DROPS / 2 * features).saturating_mul(features);
    let products = entries.saturating_mul(features);
    (entries <= MOST_ENTRIES && products <= MOST_PRODUCTS).then_some(products)
}

/// The nonzero coefficients of some groups, with their groups.
pub(super) fn members(point: &Point<'_>, groups: &[usize]) -> Vec<(usize, usize)> {
    let of_group = |&group: &usize| {
        point
            .design
            .penalty
            .features(group)
            .map(move |j| (group, j))
    };
    let all = groups.iter().flat_map(of_group);
    all.filter(|&(_, j)| point.coefficients[j] != 0.0).collect()
}

/// One feature of the step, from any rank.
#[derive(Clone, Copy)]
struct Member {
    value: f64,
    l1: f64,
    l2: f64,
    /// The norm of its group's coefficients.
    group_norm: f64,
    /// The same for the members of one group, which lie side by side.
    group: f64,
    /// The norm of its column before centring, which sets the size of its rounding errors.
    raw_norm: f64,
    correlation: f64,
}

/// The step in `own` and the other ranks' members. The point must have just been scanned. The
/// step may add `slack` to the duality gap.
pub(super) fn step(point: &Point<'_>, own: &[(usize, usize)], slack: f64) -> Result<Step> {
    let (simd, peers) = (point.design.simd, &point.split.peers);
    let (members, mut columns) = gather(point, own)?;
    add_penalty_rows(&members, &mut columns);
    let floors: Vec<f64> = members.iter().map(|m| DEPENDENT * m.raw_norm).collect();
    let triangle = factorise(simd, columns, &floors);
    let downhill = descent_directions(&members, slack);
    let positive = point.design.penalty.positive;
    let mut outcome = descend(simd, &members, downhill, (&triangle, &floors), positive);
    peers.broadcast(&mut outcome)?;
    let first: usize = peers.gather(&[own.len()])?.concat()[..peers.rank()]
        .iter()
        .sum();
    Ok(Step {
        goal: own
            .iter()
            .map(|&(_, j)| j)
            .zip(outcome[first..].iter().copied())
            .collect(),
        decrease: outcome[members.len()],
    })
}

/// The members of all ranks, and their columns: scaled, centred, and weighted by the square root
/// of the loss's curvature.
fn gather(point: &Point<'_>, own: &[(usize, usize)]) -> Result<(Vec<Member>, Vec<Vec<f64>>)> {
    let (design, peers) = (&point.design, &point.split.peers);
    let curvatures = point.datafit.curvatures(&point.fitted);
    let (roots, total): (Vec<f64>, f64) = (
        curvatures.iter().map(|d| d.sqrt()).collect(),
        curvatures.iter().sum(),
    );
    let (mut facts, mut columns) = (Vec::new(), Vec::new());
    for &(group, feature) in own {
        let mut column = vec![0.0; roots.len()];
        (design.matrix.column(feature)).add_to(design.simd, design.scale(feature), &mut column);
        let squares: f64 = column.iter().zip(&curvatures).map(|(x, d)| d * x * x).sum();
        // The second round removes the rounding error of the first.
        for _ in 0..if point.datafit.has_intercept { 2 } else { 0 } {
            let mean = dot(design.simd, &column, &curvatures) / total;
            column.iter_mut().for_each(|x| *x -= mean);
        }
        let correlation = dot(design.simd, &column, &point.fitted.weighted_residuals);
        column
            .iter_mut()
            .zip(&roots)
            .for_each(|(x, root)| *x *= root);
        let strength = design.penalty.strength(group, point.alpha);
        facts.push([
            point.coefficients[feature],
            strength.l1,
            strength.l2,
            design.penalty.norm(group, |j| point.coefficients[j]),
            (group * peers.size() + peers.rank()) as f64,
            squares.sqrt(),
            correlation,
        ]);
        columns.push(column);
    }
    if !peers.is_alone() {
        let all = peers.gather(&columns.concat())?.concat();
        columns = all.chunks(roots.len()).map(<[f64]>::to_vec).collect();
    }
    let member = |[value, l1, l2, group_norm, group, raw_norm, correlation]: [f64; 7]| Member {
        value,
        l1,
        l2,
        group_norm,
        group,
        raw_norm,
        correlation,
    };
    let members = peers.gather(&facts)?.concat().into_iter().map(member);
    Ok((members.collect(), columns))
}

/// Appends a square root of the penalty's Hessian, which for a group is l2·I + l1/‖w‖·(I − uuᵀ),
/// with u = w/‖w‖.
fn add_penalty_rows(members: &[Member], columns: &mut [Vec<f64>]) {
    for (index, (member, column)) in members.iter().zip(columns).enumerate() {
        let (along, across) = (
            member.l2.sqrt(),
            (member.l2 + member.l1 / member.group_norm).sqrt(),
        );
        column.extend(members.iter().enumerate().map(|(row, other)| {
            let projection = (member.value / member.group_norm) * (other.value / other.group_norm);
            match other.group == member.group {
                true => along * projection + across * (f64::from(row == index) - projection),
                false => 0.0,
            }
        }));
    }
}

/// The columns of R in A = QR, by modified Gram–Schmidt. A column whose own part is below its
/// floor has a zero on the diagonal.
fn factorise(simd: Simd, mut columns: Vec<Vec<f64>>, floors: &[f64]) -> Vec<Vec<f64>> {
    let mut triangle = vec![vec![0.0; columns.len()]; columns.len()];
    for index in 0..columns.len() {
        let (done, rest) = columns.split_at_mut(index + 1);
        let norm = dot(simd, &done[index], &done[index]).sqrt();
        if norm > floors[index] {
            triangle[index][index] = norm;
            for (later, entries) in rest.iter_mut().zip(&mut triangle[index + 1..]) {
                entries[index] = dot(simd, &done[index], later) / norm;
                add_scaled(simd, -entries[index] / norm, &done[index], later);
            }
        }
    }
    triangle
}

/// Solves RᵀR·x = `vector` in place. Dependent columns get zero.
fn solve(simd: Simd, triangle: &[Vec<f64>], vector: &mut [f64]) {
    let divide = |value: f64, diagonal: f64| {
        if diagonal > 0.0 {
            value / diagonal
        } else {
            0.0
        }
    };
    for (at, column) in triangle.iter().enumerate() {
        vector[at] = divide(
            vector[at] - dot(simd, &column[..at], &vector[..at]),
            column[at],
        );
    }
    for (at, column) in triangle.iter().enumerate().rev() {
        vector[at] = divide(vector[at], column[at]);
        add_scaled(simd, -vector[at], &column[..at], &mut vector[..at]);
    }
}

/// Minus the objective's gradient.
///
/// The gap is certified by scaling the residuals until no correlation exceeds its threshold, so one
/// correlation that rounding takes over it would spoil the gap of all. The step therefore aims
/// inside each threshold, by about that rounding error, as far as the `slack` allows.
fn descent_directions(members: &[Member], slack: f64) -> Vec<f64> {
    let size: f64 = members.iter().map(|m| m.value.abs() * m.raw_norm).sum();
    let direction = |m: &Member| {
        let affordable = slack / (members.len() as f64 * m.group_norm);
        let rounding = 2.0 * f64::EPSILON * size * m.raw_norm;
        let margin = rounding.min(affordable).min(MOST_MARGIN * m.l1);
        m.correlation - (m.l1 - margin) * m.value / m.group_norm - m.l2 * m.value
    };
    members.iter().map(direction).collect()
}

/// The new values, and after them the model's decrease. Each round goes to the minimum, or as far
/// as the first coefficient that reaches a kink at zero, which then stays there.
fn descend(
    simd: Simd,
    members: &[Member],
    mut downhill: Vec<f64>,
    (triangle, floors): (&[Vec<f64>], &[f64]),
    positive: bool,
) -> Vec<f64> {
    let mut values: Vec<f64> = members.iter().map(|member| member.value).collect();
    let mut decrease = 0.0;
    let mut active: Vec<usize> = (0..members.len()).collect();
    let has_kink = |m: &Member| positive || (m.l1 > 0.0 && m.value.abs() == m.group_norm);
    for _ in 0..MOST_DROPS {
        let of_active = |list: &[f64]| active.iter().map(|&at| list[at]).collect::<Vec<f64>>();
        let columns = active.iter().map(|&at| triangle[at].clone()).collect();
        let mut change = of_active(&downhill);
        solve(
            simd,
            &factorise(simd, columns, &of_active(floors)),
            &mut change,
        );
        let (mut share, mut blocker) = (1.0, None);
        for (place, (&at, change)) in active.iter().zip(&change).enumerate() {
            let reach = -values[at] / change;
            if has_kink(&members[at]) && (0.0..share).contains(&reach) {
                (share, blocker) = (reach, Some(place));
            }
        }
        decrease += share * (1.0 - share / 2.0) * dot(simd, &change, &of_active(&downhill));
        let mut image = vec![0.0; members.len()];
        for (&at, change) in active.iter().zip(&change) {
            values[at] += share * change;
            add_scaled(simd, share * change, &triangle[at], &mut image);
        }
        let Some(place) = blocker else { break };
        values[active.remove(place)] = 0.0;
        (active.iter()).for_each(|&at| downhill[at] -= dot(simd, &triangle[at], &image));
    }
    if positive {
        values.iter_mut().for_each(|value| *value = value.max(0.0));
    }
    values.push(decrease);
    values
}
