//! Both methods in both precisions, behind one object.

use std::time::{Duration, Instant};

use super::storage::biases::{BiasModels, Each};
use super::storage::implicit::PairCensus;
use super::storage::index;
use super::storage::normalisation::{Moments, Normalisation};
use super::storage::start::InitialScale;
use super::storage::state::State;
use super::{Entries, Model, Options};
use crate::engine::{Problem, Run, Team};
use crate::kernels::Real;
use crate::{Progress, Report, Result, Settings};

pub(super) const DEFAULT_TOLERANCE: f64 = 1e-3;
pub(super) const DEFAULT_MAX_SWEEPS: u64 = 10_000;
const ENTRIES_PER_GRAM_LANE: usize = 32;

/// Receives the model of a running solve, at most once in each period.
pub type Checkpoint<'a> = (Duration, &'a mut dyn FnMut(&Model) -> Result<()>);

/// A method of matrix completion.
pub(super) trait Algorithm: Problem + Sized {
    type Real: Real;
    const INITIAL_SCALE: InitialScale;

    fn blocks_per_side(entries: usize, workers: usize, settings: &Settings) -> usize;

    fn new(
        state: State<Self::Real>,
        seed: u64,
        team: &Team,
    ) -> Result<(Self, Vec<Self::Workspace>)>;

    fn state(&self) -> &State<Self::Real>;

    fn state_mut(&mut self) -> &mut State<Self::Real>;

    /// The values in the state have been replaced.
    fn take_new_values(&mut self, _team: &Team) -> Result<()> {
        Ok(())
    }

    /// Frees what only a solve needs.
    fn release(&mut self) {}

    /// Gets ready to iterate from the point on the board.
    fn prepare(
        &mut self,
        max_sweeps: Option<u64>,
        team: &Team,
        workspaces: &mut [Self::Workspace],
    ) -> Result<()>;
}

/// A problem that is set up, whatever its method and precision.
pub(super) trait AnySolver: Send {
    fn units(&self) -> Normalisation;
    fn set_penalties(&mut self, lambda: f64, xi: f64, bias_lambda: f64);
    fn set_confidence(&mut self, confidence: f64);
    fn pair_census(&self) -> Option<PairCensus>;
    fn start(&mut self, model: Option<&Model>, seed: u64, team: &Team) -> Result<()>;
    fn set_values(&mut self, entries: &Entries<'_>, seed: u64, team: &Team) -> Result<()>;
    fn model(&self, team: &Team) -> Result<Model>;
    fn own_rows(&self) -> Entries<'static>;
    fn fit_biases(&self, penalties: Each, sweeps: u64, team: &Team) -> Result<BiasModels>;
    /// Frees the entries and the workspaces. Only `model` may follow.
    fn release(&mut self);
    fn solve(
        &mut self,
        settings: &Settings,
        team: &Team,
        setup_started: Instant,
        progress: Option<Progress<'_>>,
        checkpoint: Option<Checkpoint<'_>>,
    ) -> Result<Report>;
}

pub(super) fn set_up<V: Algorithm + Send + 'static>(
    entries: &Entries<'_>,
    options: &Options,
    rank: usize,
    settings: &Settings,
    team: &Team,
) -> Result<Box<dyn AnySolver>> {
    let peers = &settings.peers;
    let (each, workers) = (
        peers.total(entries.len())? / peers.size(),
        peers.largest(team.len())?,
    );
    let mut blocks_per_side = V::blocks_per_side(each, workers, settings);
    if options.implicit {
        // Every worker adds up a Gram matrix for every block, which must cost little beside its rows.
        let affordable = each / (workers * workers * peers.size() * rank * ENTRIES_PER_GRAM_LANE);
        blocks_per_side = blocks_per_side.min(affordable.max(2) * workers);
    }
    let state = State::new(entries, options, rank, blocks_per_side, team, peers)?;
    let (algorithm, workspaces) = V::new(state, settings.seed, team)?;
    Ok(Box::new(TypedSolver {
        algorithm,
        workspaces,
    }))
}

struct TypedSolver<V: Algorithm> {
    algorithm: V,
    workspaces: Vec<V::Workspace>,
}

impl<V: Algorithm + Send> AnySolver for TypedSolver<V> {
    fn units(&self) -> Normalisation {
        self.algorithm.state().units
    }

    fn set_penalties(&mut self, lambda: f64, xi: f64, bias_lambda: f64) {
        self.algorithm
            .state_mut()
            .set_penalties(lambda, xi, bias_lambda);
    }

    fn set_confidence(&mut self, confidence: f64) {
        self.algorithm.state_mut().set_confidence(confidence);
    }

    fn pair_census(&self) -> Option<PairCensus> {
        (self.algorithm.state().implicit.as_ref()).map(|implicit| implicit.census)
    }

    fn start(&mut self, model: Option<&Model>, seed: u64, team: &Team) -> Result<()> {
        self.algorithm
            .state_mut()
            .start(model, V::INITIAL_SCALE, seed, team)
    }

    fn set_values(&mut self, entries: &Entries<'_>, seed: u64, team: &Team) -> Result<()> {
        /// The units only have to keep the numbers near 1, and changing them costs a pass.
        const TOLERATED_ENERGY: std::ops::Range<f64> = 1e-2..1e2;
        let state = self.algorithm.state_mut();
        let fitted = Normalisation::new(
            entries,
            Moments::of(entries, 0..entries.len()),
            state.options.bias,
            &state.peers,
        )?;
        let kept = fitted.seen_from(&state.units);
        let keeps_units = state.units.energy > 0.0
            && TOLERATED_ENERGY.contains(&(kept.energy / entries.len() as f64));
        let units = if keeps_units {
            kept
        } else {
            Normalisation {
                weight: state.units.weight,
                ..fitted
            }
        };
        let [rows, cols] = state.matrix_order();
        let sides = state
            .sides
            .get_disjoint_mut([rows, cols])
            .expect("the two sides differ");
        index::replace_values(sides.map(|side| &mut side.index), entries, &units)?;
        state.units = units;
        if !keeps_units {
            // The last point says nothing about data of another size.
            state.start(None, V::INITIAL_SCALE, seed, team)?;
        }
        self.algorithm.take_new_values(team)
    }

    fn model(&self, team: &Team) -> Result<Model> {
        self.algorithm.state().model(team)
    }

    fn own_rows(&self) -> Entries<'static> {
        self.algorithm.state().own_rows()
    }

    fn fit_biases(&self, penalties: Each, sweeps: u64, team: &Team) -> Result<BiasModels> {
        self.algorithm.state().fit_biases(penalties, sweeps, team)
    }

    fn release(&mut self) {
        self.workspaces.clear();
        self.algorithm.release();
        for side in &mut self.algorithm.state_mut().sides {
            side.index = index::Index::zeroed(vec![0; side.index.rows() + 1], false);
        }
    }

    fn solve(
        &mut self,
        settings: &Settings,
        team: &Team,
        setup_started: Instant,
        progress: Option<Progress<'_>>,
        checkpoint: Option<Checkpoint<'_>>,
    ) -> Result<Report> {
        self.algorithm
            .prepare(settings.max_sweeps, team, &mut self.workspaces)?;
        // The team is busy while the monitor saves.
        let mut saving = checkpoint.map(|(period, save)| {
            (period, move |algorithm: &V| {
                algorithm.state().fetch_all()?;
                save(&algorithm.state().model(&Team::inline())?)
            })
        });
        let checkpoint = saving
            .as_mut()
            .map(|(period, save)| (*period, save as &mut dyn FnMut(&V) -> Result<()>));
        let run = Run::new(settings, team, setup_started)
            .progress(progress)
            .checkpoints(checkpoint);
        let mut report = run.solve(&mut self.algorithm, &mut self.workspaces)?;
        let fetching = Instant::now();
        self.algorithm.state().fetch_all()?;
        report.seconds.solve += fetching.elapsed().as_secs_f64();
        Ok(report)
    }
}
