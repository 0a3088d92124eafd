//! The paper's agents for a network to schedule, and what they send each other.

use std::ops::Range;

use super::{Paper, Workspace};
use crate::Result;
use crate::completion::method::Algorithm;
use crate::completion::storage::state::State;
use crate::completion::{Bias, Entries, Factors, Model, Options, Precision, Weighting};
use crate::engine::networked::{self, Channel, Networked};
use crate::engine::{Board, Measure, Problem, Tally, Team, Turn};

/// The boards of the two sides come first.
const GRADIENTS: usize = 2;

/// The paper's model: plain penalties and no biases. Its *factors* are numbered through the rows
/// and then the columns, and a point holds them in that order.
pub(crate) struct Standalone {
    paper: Paper<f64>,
    workspace: Workspace<f64>,
}

impl Standalone {
    /// `seed` decides which of its two agents holds each entry.
    pub fn new(
        entries: &Entries<'_>,
        (rank, lambda): (usize, f64),
        agents_per_side: usize,
        start: &[f64],
        seed: u64,
    ) -> Result<Self> {
        let options = Options {
            weighting: Weighting::Plain,
            bias: Bias::None,
            precision: Precision::F64,
            ..Options::default()
        };
        let factors = |values: &[f64]| Factors {
            values: values.to_vec(),
            biases: vec![0.0; values.len() / rank],
        };
        let (rows, cols) = start.split_at(entries.shape().0 * rank);
        let team = Team::inline();
        let mut state = State::new(
            entries,
            &options,
            rank,
            agents_per_side,
            &team,
            &crate::Peers::default(),
        )?;
        let model = Model {
            popularity: Vec::new(),
            rank,
            offset: 0.0,
            rows: factors(rows),
            cols: factors(cols),
            options,
            scales: None,
        };
        state.start(Some(&model), Paper::<f64>::INITIAL_SCALE, seed, &team)?;
        state.set_penalties(lambda, lambda, 0.0);
        let (mut paper, mut workspaces) = Paper::new(state, seed, &team)?;
        paper.prepare(None, &team, &mut workspaces)?;
        Ok(Self {
            paper,
            workspace: workspaces.swap_remove(0),
        })
    }

    fn first_factor(&self, side: usize) -> usize {
        let state = &self.paper.state;
        let rows = state.matrix_order()[0];
        usize::from(side != rows) * state.sides[rows].index.rows()
    }

    /// The factors that an agent owns.
    pub fn factors_of(&self, agent: usize) -> Range<usize> {
        let (side, rows) = self.paper.state.rows_of(agent);
        self.first_factor(side) + rows.start..self.first_factor(side) + rows.end
    }

    /// The entries that an agent holds: its own factor, the other one, and the value.
    pub fn entries_of(&self, agent: usize) -> Vec<(usize, usize, f64)> {
        let (state, held) = (&self.paper.state, &self.paper.agents[agent]);
        let first_other = self.first_factor(1 - state.locate(agent).0);
        let rows = self.factors_of(agent).zip(held.samples.starts.windows(2));
        rows.flat_map(|(own, ends)| {
            let entries = held.samples.entries[ends[0]..ends[1]].iter();
            entries.map(move |entry| {
                let other = first_other + held.touched[entry.other()] as usize;
                (own, other, entry.value * state.units.scale)
            })
        })
        .collect()
    }
}

impl Networked for Standalone {
    fn agents(&self) -> usize {
        self.paper.agents.len()
    }

    /// An agent gets only the factors that its entries touch, and returns their gradients.
    fn channels(&self) -> Vec<Channel> {
        let (state, mut channels) = (&self.paper.state, Vec::new());
        let lanes = |slot: usize| {
            let first = slot * state.layout.width;
            first..first + state.layout.rank
        };
        for (holder, agent) in self.paper.agents.iter().enumerate() {
            for owner in 0..self.agents() {
                let (side, rows) = state.rows_of(owner);
                if side == state.locate(holder).0 {
                    continue;
                }
                for position in agent.touching(&rows) {
                    channels.push(Channel {
                        writer: owner,
                        reader: holder,
                        board: side,
                        slots: lanes(agent.touched[position] as usize),
                        is_derivative: false,
                    });
                    channels.push(Channel {
                        writer: holder,
                        reader: owner,
                        board: GRADIENTS,
                        slots: lanes(agent.first_slot + position),
                        is_derivative: true,
                    });
                }
            }
        }
        channels
    }

    fn board(&self, index: usize) -> &Board<f64> {
        match index {
            GRADIENTS => &self.paper.gradients,
            side => &self.paper.state.sides[side].board,
        }
    }

    fn update(&mut self, turn: Turn) -> Result<()> {
        networked::update(&self.paper, turn, &mut self.workspace)
    }

    fn observe(&self, sweep: &Tally) -> Measure {
        self.paper.observe(sweep)
    }

    fn point(&self) -> Result<Vec<f64>> {
        let model = self.paper.state.model(&Team::inline())?;
        Ok([model.row_factors(), model.col_factors()].concat())
    }
}
