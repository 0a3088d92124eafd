//! Who owns which rows and coefficients, and where on the board they meet.

use std::ops::Range;

use super::rows::RowBlock;
use crate::engine::parallel;
use crate::engine::{Board, Team, check_memory};
use crate::regression::loss::Pointwise;
use crate::regression::point::Point;
use crate::{Result, random};

const POWER_ITERATIONS: usize = 30;

/// How τ is spread over the coefficients.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TauScaling {
    /// One τ for all, as printed in the paper.
    #[cfg_attr(
        not(feature = "cli"),
        allow(dead_code, reason = "for runs that repeat the paper's")
    )]
    Uniform,
    /// τ times each column's squared norm, which is the same method on equilibrated columns.
    ByColumn,
}

/// A run of board slots with one writer, and who reads it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Link {
    pub slots: Range<usize>,
    pub reader: usize,
    #[cfg_attr(not(feature = "cli"), allow(dead_code))]
    pub is_gradient: bool,
}

/// The part of one agent's gradient that concerns one block of coefficients.
pub(super) struct Part {
    /// Whose coefficients they are.
    pub owner: usize,
    /// Positions in the writer's `touched`.
    pub entries: Range<usize>,
}

pub(super) struct Agent<'a> {
    pub rows: RowBlock<'a>,
    pub groups: Range<usize>,
    /// Its coefficients: positions in `Agents::features`.
    pub block: Range<usize>,
    /// Where on the board its coefficients start, and its gradient.
    pub block_slot: usize,
    pub gradient_slot: usize,
    /// The positions that f_i depends on, ascending.
    pub touched: Vec<u32>,
    pub parts: Vec<Part>,
    /// The others' parts that concern this agent: the writer, and positions in its `touched`.
    pub inbox: Vec<(usize, Range<usize>)>,
}

/// The agents, and the board that holds all that they share.
pub(crate) struct Agents<'a> {
    pub(super) agents: Vec<Agent<'a>>,
    pub(super) pointwise: Pointwise,
    /// The features in order of group. The intercept comes after them, and is the last agent's.
    pub(super) features: Vec<usize>,
    /// Where each group starts in `features`, and the last ends.
    pub(super) group_starts: Vec<usize>,
    /// The starting τ of each group, and of the intercept.
    pub(super) curvatures: Vec<f64>,
    pub board: Board<f64>,
    #[cfg_attr(
        not(test),
        allow(dead_code, reason = "for runs that repeat the paper's")
    )]
    pub board_len: usize,
}

impl<'a> Agents<'a> {
    pub(in crate::regression) fn new(
        point: &Point<'a>,
        count: usize,
        scaling: TauScaling,
        team: &Team,
    ) -> Result<Self> {
        let (design, penalty) = (&point.design, &point.design.penalty);
        let (groups, pointwise) = (0..penalty.count(), point.datafit.pointwise()?);
        let features: Vec<usize> = groups
            .clone()
            .flat_map(|group| penalty.features(group))
            .collect();
        let mut group_starts = vec![0];
        for group in groups.clone() {
            group_starts.push(group_starts[group] + penalty.size(group));
        }
        let has_intercept = point.datafit.has_intercept;
        let (rows, positions) = (
            design.matrix.rows(),
            features.len() + usize::from(has_intercept),
        );
        let most_touched = if has_intercept {
            usize::MAX
        } else {
            design.matrix.entries()
        };
        let slots = (count as u128 * positions as u128).min(most_touched as u128);
        check_memory(
            slots * 20,
            &format!("the cached gradients of {count} agents"),
        )?;

        let row_ranges: Vec<_> = (0..count)
            .map(|i| rows * i / count..rows * (i + 1) / count)
            .collect();
        let row_blocks = RowBlock::split(design.matrix, &features, &row_ranges, has_intercept);
        let group_ranges = parallel::balanced(groups.map(|group| penalty.size(group)), count);
        let (mut agents, mut board_len) = (Vec::new(), 0);
        for (index, ((rows, mut touched), groups)) in
            row_blocks.into_iter().zip(group_ranges).enumerate()
        {
            let end = if index + 1 == count {
                positions
            } else {
                group_starts[groups.end]
            };
            let block = group_starts[groups.start]..end;
            touched.extend(has_intercept.then_some(features.len() as u32));
            let (block_slot, gradient_slot) = (board_len, board_len + block.len());
            board_len = Board::<f64>::padded(gradient_slot + touched.len());
            agents.push(Agent {
                rows,
                groups,
                block,
                block_slot,
                gradient_slot,
                touched,
                parts: Vec::new(),
                inbox: Vec::new(),
            });
        }
        connect(&mut agents);
        Ok(Self {
            pointwise,
            agents,
            features,
            group_starts,
            curvatures: starting_curvatures(point, scaling, team)?,
            board: Board::zeroed(board_len),
            board_len,
        })
    }

    pub fn len(&self) -> usize {
        self.agents.len()
    }

    /// What an agent writes that another needs: its coefficients, for each agent whose rows
    /// depend on them, and its gradient, for each agent whose coefficients its own rows depend on.
    /// It writes no slot outside [`Agents::slots_of`].
    #[cfg_attr(
        not(feature = "cli"),
        allow(dead_code, reason = "for runs that repeat the paper's")
    )]
    pub fn links(&self, writer: usize) -> Vec<Link> {
        let agent = &self.agents[writer];
        let block = (agent.inbox.iter()).map(|&(reader, _)| Link {
            slots: agent.block_slot..agent.gradient_slot,
            reader,
            is_gradient: false,
        });
        let gradients = (agent.parts.iter().filter(|part| part.owner != writer)).map(|part| Link {
            slots: agent.gradient_slot + part.entries.start..agent.gradient_slot + part.entries.end,
            reader: part.owner,
            is_gradient: true,
        });
        block.chain(gradients).collect()
    }

    /// Every slot that an agent writes.
    #[cfg_attr(
        not(test),
        allow(dead_code, reason = "for runs that repeat the paper's")
    )]
    pub fn slots_of(&self, writer: usize) -> Range<usize> {
        let agent = &self.agents[writer];
        agent.block_slot..agent.gradient_slot + agent.touched.len()
    }

    /// The scaled coefficients on the board, by feature, and then the intercept.
    pub(super) fn coefficients(&self) -> Vec<f64> {
        let mut coefficients = vec![0.0; self.features.len() + 1];
        for agent in &self.agents {
            for (position, slot) in agent.block.clone().zip(agent.block_slot..) {
                let feature = self.features.get(position).copied().unwrap_or(position);
                coefficients[feature] = self.board.get(slot);
            }
        }
        coefficients
    }
}

/// Works out who needs which part of whose gradient.
fn connect(agents: &mut [Agent<'_>]) {
    for writer in 0..agents.len() {
        for owner in 0..agents.len() {
            let (touched, block) = (&agents[writer].touched, &agents[owner].block);
            let before = |position| touched.partition_point(|&p| (p as usize) < position);
            let entries = before(block.start)..before(block.end);
            if !entries.is_empty() {
                if owner != writer {
                    agents[owner].inbox.push((writer, entries.clone()));
                }
                agents[writer].parts.push(Part { owner, entries });
            }
        }
    }
}

/// The Lipschitz constant of the gradient, by power iteration, spread over the groups.
fn starting_curvatures(point: &Point<'_>, scaling: TauScaling, team: &Team) -> Result<Vec<f64>> {
    let (design, penalty, datafit) = (&point.design, &point.design.penalty, &point.datafit);
    let spread = |group| match scaling {
        TauScaling::Uniform => 1.0,
        TauScaling::ByColumn => penalty
            .norm(group, |j| design.norm(j))
            .powi(2)
            .max(f64::MIN_POSITIVE),
    };
    let spreads: Vec<f64> = (0..penalty.count()).map(spread).collect();
    let mut rng = random::stream(0, 0);
    let mut scores: Vec<f64> = datafit.weights.iter().map(|_| rng.f64() - 0.25).collect();
    let mut largest = 0.0;
    for _ in 0..=POWER_ITERATIONS {
        let weighted_residuals: Vec<f64> = scores
            .iter()
            .zip(&datafit.weights)
            .map(|(s, w)| s * w)
            .collect();
        largest = weighted_residuals
            .iter()
            .zip(&scores)
            .map(|(p, s)| p * s)
            .sum::<f64>()
            .sqrt();
        let total = weighted_residuals.iter().sum();
        let terms = parallel::ranges(team, design.work(), penalty.count(), |groups| {
            let features =
                groups.flat_map(|group| penalty.features(group).map(move |j| (group, j)));
            let term = |(group, j)| {
                (
                    j,
                    design.correlation(j, &weighted_residuals, total)
                        / spreads[group]
                        / largest.max(1e-150),
                )
            };
            features.map(term).collect::<Vec<_>>()
        })?;
        design.multiply(&terms.concat(), team, &mut scores)?;
    }
    let bound = datafit.pointwise()?.curvature_bound;
    let of_groups = spreads
        .iter()
        .map(|spread| (bound * largest * spread).max(f64::MIN_POSITIVE));
    // The intercept's column is orthogonal to the centred ones, and has norm one.
    Ok(of_groups.chain([2.0 * bound]).collect())
}
