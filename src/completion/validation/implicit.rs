//! Choosing an implicit model on held-out pairs, by NDCG: λ and the confidence on a grid in their
//! logarithms, one at a time, and then what to make of the counts.

use std::time::Instant;

use super::penalties::{Budget, quick_settings, vertex, with_penalties};
use super::{Choice, Tuning, team_for_passes};
use crate::completion::ranking::{Examiner, Ranking};
use crate::completion::{Counts, Entries, Model, Options, Solver, defaults};
use crate::engine::Team;
use crate::{Result, Settings, random};

/// With fewer pairs or fewer held-out ones, the usual choice is taken on trust.
const FEWEST_PAIRS: usize = 200;
const TOP: usize = 10;
/// The share of a tested row's pairs that is held out.
const HELD_OUT: f64 = 0.15;
/// How many rows are tested: as many as this many multiply-adds can rank, within limits.
const RANKING_WORK: f64 = 4e9;
const TESTED_ROWS: [f64; 2] = [2000.0, 10_000.0];
/// The grid's centre: A times the mean value, and λ over the level where factors begin to fit noise.
const USUAL_BOOST: f64 = 5.0;
const USUAL_SHARE_OF_EDGE: f64 = 1.1;
/// The ratios of neighbours on the grid, in λ and in A, and how far it reaches from its centre.
const STEPS: [f64; 2] = [1.6, 2.5];
const REACH: [i32; 2] = [8, 4];
/// Too few pairs to test have a small λ, which leaves each group of columns its own factor.
const ON_TRUST: [f64; 2] = [-2.0, 0.0];
/// A neighbour must raise the NDCG by this factor for the search to go on past it.
const WORTH_A_STEP: f64 = 1.002;

/// Steps from the centre, in λ and in A.
type Point = [i32; 2];

/// `options` must have their rank, and the entries must have been checked.
pub(super) fn choose<'a>(
    entries: &Entries<'_>,
    options: &Options,
    settings: &'a Settings,
    started: Instant,
    observer: Option<&'a mut dyn FnMut(usize, usize)>,
) -> Result<Choice> {
    let (peers, team) = (&settings.peers, team_for_passes(entries, settings)?);
    let total = peers.total(entries.len())?;
    let rank = options.rank.unwrap_or(1);
    let (kept, held_out) = hold_out(entries, rank, &team, settings)?;
    drop(team);
    let examiner = Examiner::new(&kept, &held_out, TOP, peers)?;
    let has_pairs = peers.any(kept.iter().any(|entry| entry.2 > 0.0))?;
    let is_testable = total >= FEWEST_PAIRS && has_pairs && !examiner.is_empty()?;
    let fitted = if is_testable { &kept } else { entries };
    // A given confidence is one for the counts as they are.
    let given = options
        .counts
        .or(options.confidence.map(|_| Counts::Linear));
    let quick = quick_settings(settings, total);
    let mut grid = Grid::new(fitted, options, given.unwrap_or(Counts::Log), &quick)?;
    if !is_testable {
        return Ok(Choice {
            options: grid.options_at(ON_TRUST),
            model: None,
            tuning: None,
        });
    }
    let mut search = Search {
        examiner,
        budget: Budget::new(settings, started, observer, 1),
        scores: Vec::new(),
        best: None,
    };
    // The first solve only gives a start, so that the centre is judged as its neighbours are.
    search.solve(&mut grid, [0; 2])?;
    search.score(&mut grid, [0; 2])?;
    let axes = 1 + usize::from(options.confidence.is_none());
    for turn in 0.. {
        let has_moved = search.walk(&mut grid, turn % axes)?;
        if turn + 1 >= axes && (!has_moved || axes == 1) {
            break;
        }
    }
    let point = search.best().point;
    let refined = [0, 1].map(|axis| search.refined(axis));
    let mut chosen = grid.options_at(refined);
    if given.is_none() && !grid.is_uniform {
        drop(grid);
        for counts in [Counts::Binary, Counts::Linear] {
            if search.budget.is_spent {
                break;
            }
            let mut grid = Grid::new(&kept, options, counts, &quick)?;
            if search.try_point(&mut grid, point)?.1 {
                chosen = grid.options_at(refined);
            }
        }
    }
    let Best { model, ranking, .. } = search.best.expect("the centre has been scored");
    let mut squares = [
        model.squared_error(&held_out, 0..held_out.len()),
        held_out.len() as f64,
    ];
    peers.sum(&mut squares)?;
    Ok(Choice {
        options: chosen,
        model: Some(model),
        tuning: Some(Tuning {
            held_out_rmse: (squares[0] / squares[1]).sqrt(),
            biases_only_rmse: 1.0,
            error_ratio: (1.0 - ranking.model.ndcg)
                / (1.0 - ranking.popular.ndcg).max(f64::EPSILON),
            ranking: Some(ranking),
            seconds: started.elapsed().as_secs_f64(),
        }),
    })
}

/// (The rest, some pairs of some rows.) A hash decides, so that the repeats of a pair stay together
/// wherever they are.
fn hold_out(
    entries: &Entries<'_>,
    rank: usize,
    team: &Team,
    settings: &Settings,
) -> Result<(Entries<'static>, Entries<'static>)> {
    let (rows, cols) = entries.shape();
    let affordable = RANKING_WORK / (cols * rank) as f64;
    let tested = affordable.clamp(TESTED_ROWS[0], TESTED_ROWS[1]) / rows as f64;
    let chance = |key: u64| random::stream(!settings.seed, key).f64();
    let is_tested: Vec<bool> = (0..rows as u64).map(|row| chance(!row) < tested).collect();
    let is_held = |&at: &usize| {
        let (row, col) = (entries.rows[at], entries.cols[at]);
        is_tested[row as usize]
            && entries.values.get(at) > 0.0
            && chance(u64::from(row) << 32 | u64::from(col)) < HELD_OUT
    };
    let held = entries.in_shares(1, team, |range| range.filter(is_held).collect::<Vec<_>>())?;
    entries.split_at(&held.concat(), team)
}

/// A solver under one treatment of the counts, and the options that each point stands for.
struct Grid {
    solver: Solver,
    options: Options,
    mean_value: f64,
    is_uniform: bool,
    edge: f64,
}

impl Grid {
    fn new(
        entries: &Entries<'_>,
        options: &Options,
        counts: Counts,
        settings: &Settings,
    ) -> Result<Self> {
        let mut options = Options {
            lambda: Some(0.0),
            counts: Some(counts),
            ..options.clone()
        };
        let solver = Solver::new(entries, &options, settings)?;
        let census = solver.pair_census().expect("the model is implicit");
        let edge =
            defaults::noise_edge(entries, options.weighting, solver.team(), &settings.peers)?;
        // Repeats count as one pair.
        let repeats = settings.peers.total(entries.len())? as f64 / census.pairs as f64;
        // The logarithm of 1 is 1, so bare pairs need no flag for it.
        if census.is_uniform && counts == Counts::Log && (census.mean - 1.0).abs() < 1e-5 {
            options.counts = Some(Counts::Linear);
        }
        Ok(Self {
            solver,
            mean_value: census.mean,
            is_uniform: census.is_uniform,
            edge: edge * options.weighting.of(repeats) / repeats.sqrt(),
            options,
        })
    }

    fn options_at(&self, point: [f64; 2]) -> Options {
        let boost = USUAL_BOOST * STEPS[1].powf(point[1]);
        let confidence = (self.options.confidence).unwrap_or(boost / self.mean_value);
        // A pair pulls with 1 + boost, but the best λ grows more slowly than that.
        let pull = (1.0 + confidence * self.mean_value).sqrt();
        let strength = USUAL_SHARE_OF_EDGE * self.edge * pull * STEPS[0].powf(point[0]);
        Options {
            confidence: Some(confidence),
            ..with_penalties(&self.options, strength, 0.0)
        }
    }
}

struct Best {
    point: Point,
    ranking: Ranking,
    model: Model,
}

struct Search<'a> {
    examiner: Examiner,
    budget: Budget<'a>,
    /// The NDCG of each point that has been tried.
    scores: Vec<(Point, f64)>,
    best: Option<Best>,
}

impl Search<'_> {
    fn best(&self) -> &Best {
        self.best.as_ref().expect("the centre is scored first")
    }

    /// Goes along `axis` from the best point for as long as that pays. Returns whether it moved.
    fn walk(&mut self, grid: &mut Grid, axis: usize) -> Result<bool> {
        let from = self.best().point;
        // Downwards first: past the largest useful λ every model is zero, and scores alike.
        for direction in [-1, 1] {
            loop {
                let (mut point, before) = (self.best().point, self.best().ranking.model.ndcg);
                point[axis] += direction;
                let is_barred = self.budget.is_spent || point[axis].abs() > REACH[axis];
                if is_barred || self.score(grid, point)? <= WORTH_A_STEP * before {
                    break;
                }
            }
        }
        Ok(self.best().point != from)
    }

    fn known(&self, point: Point) -> Option<f64> {
        (self.scores.iter().find(|tried| tried.0 == point)).map(|tried| tried.1)
    }

    fn score(&mut self, grid: &mut Grid, point: Point) -> Result<f64> {
        if let Some(score) = self.known(point) {
            return Ok(score);
        }
        let (score, _) = self.try_point(grid, point)?;
        self.scores.push((point, score));
        Ok(score)
    }

    /// The NDCG at `point`, from the best model on, and whether it is the new best.
    fn try_point(&mut self, grid: &mut Grid, point: Point) -> Result<(f64, bool)> {
        if let Some(best) = &self.best {
            grid.solver.warm_start(&best.model)?;
        }
        self.solve(grid, point)?;
        let model = grid.solver.model()?;
        let ranking = self.examiner.score(&model, grid.solver.team())?;
        let score = ranking.model.ndcg;
        let is_best = (self.best.as_ref()).is_none_or(|best| score > best.ranking.model.ndcg);
        if is_best {
            self.best = Some(Best {
                point,
                ranking,
                model,
            });
        }
        Ok((score, is_best))
    }

    fn solve(&mut self, grid: &mut Grid, point: Point) -> Result<()> {
        let options = grid.options_at(point.map(f64::from));
        grid.solver
            .set_confidence(options.confidence.unwrap_or(0.0))?;
        self.budget.solve(&mut grid.solver, &options)
    }

    /// The best point's place along `axis`, moved to the top of a parabola through its neighbours.
    fn refined(&self, axis: usize) -> f64 {
        let point = self.best().point;
        let loss_at = |step: i32| {
            let mut point = point;
            point[axis] += step;
            self.known(point).map(|score| -score)
        };
        let shift = match [-1, 0, 1].map(loss_at) {
            [Some(below), Some(at), Some(above)] => vertex([below, at, above]),
            _ => 0.0,
        };
        f64::from(point[axis]) + shift
    }
}
