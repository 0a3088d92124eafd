//! Choosing on held-out entries: the scaling, then for each the penalties and the refit.

mod implicit;
mod penalties;

use std::time::Instant;

use penalties::{Budget, Search, Tuned};

use super::scaling::{Profile, Scales};
use super::storage::index::split;
use super::{Entries, Factors, Model, Options, Ranking, Scale, defaults};
use crate::engine::Team;
use crate::{Peers, Result, Settings, random};

/// Below this a held-out share says nothing, and a small penalty is taken on trust.
const FEWEST_ENTRIES: usize = 40;
/// More held-out entries than this would not change the choice.
const MOST_HELD_OUT: f64 = 200_000.0;
/// Fewer entries are gone through before workers could be started.
const MANY_ENTRIES: usize = 500_000;
/// A scaled table with fewer entries has a fifth of them held out, and not a tenth.
const SMALL_TABLE: usize = 5000;
/// A tall, dense table is searched on a sample of at least this many rows, and of this many for
/// each column. More tell nothing new about its few columns.
const SAMPLED_ROWS: usize = 1500;
const SAMPLED_ROWS_PER_COL: usize = 50;
/// A scaling replaces a simpler one only if its error is below this share of the other's.
const CLEARLY_BETTER: f64 = 0.98;
/// When scalings are compared, no error counts for more units than this.
const LARGEST_ERROR: f64 = 4.0;

/// The errors on the entries that were held out to choose the penalties.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Tuning {
    /// The root mean squared error at the chosen penalties.
    pub held_out_rmse: f64,
    /// That of a model with biases and no factors, or with the scales alone.
    pub biases_only_rmse: f64,
    /// The error over that of each column's mean. If a scaling was tried, each entry's errors are
    /// first divided by its scale.
    pub error_ratio: f64,
    /// For an implicit model, how well its lists of 10 found the held-out pairs. The errors above are
    /// then those of [`Model::rmse`], and the ratio is that of 1 − NDCG to the most popular columns'.
    pub ranking: Option<Ranking>,
    /// How long the choice took.
    pub seconds: f64,
}

/// The options with every choice made, and a model fitted with about those.
pub(super) struct Choice {
    pub options: Options,
    pub model: Option<Model>,
    pub tuning: Option<Tuning>,
}

/// Makes the choices that `options` leave open. `total` counts the entries of all processes.
pub(super) fn choose<'a>(
    entries: &Entries<'_>,
    total: usize,
    options: &Options,
    settings: &'a Settings,
    observer: Option<&'a mut dyn FnMut(usize, usize)>,
) -> Result<Choice> {
    let (started, peers) = (Instant::now(), &settings.peers);
    let team = team_for_passes(entries, settings)?;
    // Checked whole, so that an error names the caller's entry and not its place after the split.
    entries.validate(&team)?;
    if options.implicit {
        entries.validate_counts(&team)?;
        drop(team);
        let options = defaults::ranked(entries.shape(), total, options.clone());
        return implicit::choose(entries, &options, settings, started, observer);
    }
    let profile = (options.scale != Scale::None)
        .then(|| Profile::of(entries, &team, peers))
        .transpose()?;
    let scales = match &profile {
        Some(profile) if options.scale == Scale::Auto => {
            profile.candidates(entries, &team, peers)?
        }
        _ => vec![options.scale],
    };
    let with_scale = |&scale: &Scale| {
        defaults::ranked(
            entries.shape(),
            total,
            Options {
                scale,
                ..options.clone()
            },
        )
    };
    let candidates: Vec<Options> = scales.iter().map(with_scale).collect();
    if total < FEWEST_ENTRIES {
        let options = penalties::on_trust(entries, &candidates[0], settings)?;
        return Ok(Choice {
            options,
            model: None,
            tuning: None,
        });
    }
    let is_scaled = scales != [Scale::None];
    let (rows, cols) = entries.shape();
    let stride = match profile {
        Some(profile) if profile.is_dense() && is_scaled => {
            rows / SAMPLED_ROWS.max(SAMPLED_ROWS_PER_COL * cols)
        }
        _ => 1,
    };
    let sample = (stride > 1).then(|| sample_rows(entries, stride, settings.seed));
    let searched = sample.as_ref().unwrap_or(entries);
    let fraction = match is_scaled && total < SMALL_TABLE {
        true => 0.2,
        false => (MOST_HELD_OUT / peers.total(searched.len())? as f64).min(0.1),
    };
    let (kept, held_out) = hold_out(searched, fraction, &team, settings)?;
    // The most thorough scaling gives the units that are fair to small rows and columns.
    let judged = Options {
        scale: scales[scales.len() - 1],
        ..Options::default()
    };
    let judge = Judge {
        units: Scales::of(searched, &judged, peers)?,
        held_out: &held_out,
        peers,
    };
    let means = kept.column_means(&team, peers)?;
    let error_of_means = judge.error(|_, col| means[col])?;
    // Each search starts its own workers, on the same cores.
    drop(team);

    let mut budget = Budget::new(settings, started, observer, candidates.len());
    let (mut best, mut kept): (Option<(f64, Tuned)>, _) = (None, Some(kept));
    for (number, options) in candidates.iter().enumerate() {
        // The last search frees the entries as soon as it can.
        let own = if number + 1 == candidates.len() {
            kept.take()
        } else {
            kept.clone()
        };
        let Some(own) = own.filter(|_| best.is_none() || !budget.is_spent) else {
            break;
        };
        let tuned = Search::run(own, &held_out, options, &mut budget)?;
        let error = match is_scaled {
            true => judge.error(|row, col| tuned.model.predict(row, col))?,
            false => tuned.held_out_rmse,
        };
        if best
            .as_ref()
            .is_none_or(|best| error < CLEARLY_BETTER * best.0)
        {
            best = Some((error, tuned));
        }
    }
    let (error, mut tuned) = best.expect("the first candidate is always tried");
    if let Some(sample) = &sample {
        tuned = extrapolate(tuned, sample, entries, options, peers)?;
    }
    Ok(Choice {
        tuning: Some(Tuning {
            held_out_rmse: tuned.held_out_rmse,
            biases_only_rmse: tuned.biases_only_rmse,
            // Where the means are exact there is nothing to gain.
            error_ratio: if error_of_means > 0.0 {
                error / error_of_means
            } else {
                0.0
            },
            ranking: None,
            seconds: started.elapsed().as_secs_f64(),
        }),
        options: tuned.options,
        model: Some(tuned.model),
    })
}

/// Workers for the passes over `entries` that come before a search.
fn team_for_passes(entries: &Entries<'_>, settings: &Settings) -> Result<Team> {
    match entries.len() < MANY_ENTRIES {
        true => Ok(Team::inline()),
        false => Team::for_rank(settings, 4 * entries.len() / MANY_ENTRIES, true),
    }
}

/// Splits off a random `fraction` of the entries: (the rest, those held out).
fn hold_out(
    entries: &Entries<'_>,
    fraction: f64,
    team: &Team,
    settings: &Settings,
) -> Result<(Entries<'static>, Entries<'static>)> {
    // Another stream than a caller's own split with this seed.
    let (seed, peers) = (!settings.seed, &settings.peers);
    if peers.total(entries.len())? < MANY_ENTRIES {
        return entries.split_among(fraction, seed, peers);
    }
    // One of each run of entries, which takes no pass over them.
    let runs = (fraction * entries.len() as f64) as usize;
    let mut rng = random::stream(seed, peers.rank() as u64);
    let held = (0..runs).map(|run| rng.usize(split(entries.len(), runs, run)));
    entries.split_at(&held.collect::<Vec<_>>(), team)
}

/// Measures predictions of the held-out entries, in the same units for every scaling.
struct Judge<'a> {
    units: Option<Scales>,
    held_out: &'a Entries<'a>,
    peers: &'a Peers,
}

impl Judge<'_> {
    /// The root mean square.
    fn error(&self, predict: impl Fn(usize, usize) -> f64) -> Result<f64> {
        let square = |(row, col, value): (usize, usize, f64)| {
            let error = (predict(row, col) - value).abs();
            let in_units = |units: &Scales| (error / units.unit(row, col)).min(LARGEST_ERROR);
            self.units.as_ref().map_or(error, in_units).powi(2)
        };
        let mut sums = [
            self.held_out.iter().map(square).sum(),
            self.held_out.len() as f64,
        ];
        self.peers.sum(&mut sums)?;
        Ok((sums[0] / sums[1]).sqrt())
    }
}

/// One row, at random, of each `stride` in a row.
fn sample_rows(entries: &Entries<'_>, stride: usize, seed: u64) -> Entries<'static> {
    let (rows, mut rng) = (
        entries.shape.0.div_ceil(stride),
        random::stream(seed, u64::from_le_bytes(*b"sampling")),
    );
    let picked: Vec<usize> = (0..rows)
        .map(|run| run * stride + rng.usize(..stride))
        .collect();
    let is_picked =
        |&at: &usize| picked[entries.rows[at] as usize / stride] == entries.rows[at] as usize;
    let mut sample = entries.select(&(0..entries.len()).filter(is_picked).collect::<Vec<_>>());
    sample
        .rows
        .to_mut()
        .iter_mut()
        .for_each(|row| *row /= stride as u32);
    sample.shape.0 = rows;
    sample
}

/// Carries the choice on a `sample` of the rows over to all `entries`. The penalty grows as the
/// noise edge does, and so shrinks the factors by as much. Only the columns give a start.
fn extrapolate(
    mut tuned: Tuned,
    sample: &Entries<'_>,
    entries: &Entries<'_>,
    given: &Options,
    peers: &Peers,
) -> Result<Tuned> {
    let edge = |entries| defaults::noise_edge(entries, given.weighting, &Team::inline(), peers);
    let growth = edge(entries)? / edge(sample)?;
    let Options { lambda, xi, .. } = &mut tuned.options;
    match given.xi {
        Some(_) => *lambda = lambda.map(|lambda| lambda * growth * growth),
        None => {
            (*lambda, *xi) = (
                lambda.map(|lambda| lambda * growth),
                xi.map(|xi| xi * growth),
            )
        }
    }
    let rows = entries.shape.0;
    tuned.model.rows = Factors {
        values: vec![0.0; rows * tuned.model.rank],
        biases: vec![0.0; rows],
    };
    Ok(tuned)
}
