//! Runs DAsyFLEXA and the rivals on the same instances, starts and clocks.

use dasyflexa::Result;
use dasyflexa::bench::paper::{self, Algorithm, Ending, Limits, Run, Runnable, Sample};
use dasyflexa::front::{grouped, significant};
use dasyflexa::network::Network;

use super::Args;
use super::plan::{Budget, Experiment, Shape, spell};
use super::tuning::{Rival, Trial};

pub struct Comparison {
    pub experiment: Experiment,
    pub facts: String,
    /// DAsyFLEXA comes first.
    pub entrants: Vec<Entrant>,
}

#[derive(Clone)]
pub struct Entrant {
    pub algorithm: Algorithm,
    /// The ranked grid, if the parameters were tuned.
    pub trials: Vec<Trial>,
    /// One for each realisation.
    pub runs: Vec<Run>,
}

/// A rival's cost over DAsyFLEXA's, to the target or to the least error that both reached.
pub struct Ratios {
    pub iterations: f64,
    pub messages: f64,
    pub seconds: f64,
}

pub fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), x| (sum + x, count + 1.0));
    sum / count
}

fn mean_sample(samples: &[Sample]) -> Sample {
    let of = |field: fn(&Sample) -> f64| mean(samples.iter().map(field));
    Sample {
        iterations: of(|sample| sample.iterations),
        messages_per_agent: of(|sample| sample.messages_per_agent),
        seconds: of(|sample| sample.seconds),
        objective: of(|sample| sample.objective),
        error: of(|sample| sample.error),
    }
}

pub fn describe(ending: Ending) -> &'static str {
    match ending {
        Ending::Reached => "reached",
        Ending::OutOfBudget => "out of budget",
        Ending::Diverged => "diverged",
    }
}

/// A run can be unstable without running away: AsyBADMM clips its iterates, and PrimalDual can
/// circle a solution. V then keeps rising above its best, long after the first transients.
fn is_unstable(run: &Run) -> bool {
    const TRANSIENT_SAMPLES: usize = 60;
    const LATE_SAMPLES: usize = 10;
    const RISE: f64 = 1.002;
    let late = run.samples.len().saturating_sub(LATE_SAMPLES);
    let has_risen = |at: usize| {
        let is_lower = |earlier: &Sample| RISE * earlier.objective < run.samples[at].objective;
        run.samples[..at].iter().any(is_lower)
    };
    match run.ending {
        Ending::Reached => false,
        Ending::OutOfBudget => (late.max(TRANSIENT_SAMPLES)..run.samples.len()).any(has_risen),
        Ending::Diverged => true,
    }
}

impl Entrant {
    pub fn new(algorithm: Algorithm, trials: Vec<Trial>) -> Self {
        Self {
            algorithm,
            trials,
            runs: Vec::new(),
        }
    }

    pub fn parameters(&self) -> &'static str {
        if self.trials.is_empty() {
            "paper"
        } else {
            "tuned"
        }
    }

    pub fn is_on_edge_of_grid(&self) -> bool {
        let mut trials = self.trials.iter();
        trials.any(|trial| trial.algorithm == self.algorithm && trial.is_on_edge)
    }

    fn sweeps(&self, budget: Budget) -> u64 {
        if self.algorithm != Algorithm::Dasyflexa && self.trials.is_empty() {
            budget.untuned_sweeps
        } else {
            budget.sweeps
        }
    }

    /// The worst of its runs'.
    pub fn ending(&self) -> Ending {
        let occurs = |ending: &Ending| self.runs.iter().any(|run| run.ending == *ending);
        let mut failures = [Ending::Diverged, Ending::OutOfBudget].into_iter();
        failures.find(occurs).unwrap_or(Ending::Reached)
    }

    pub fn has_reached(&self) -> bool {
        self.ending() == Ending::Reached
    }

    /// The mean of where its runs reached the target, or else ended.
    pub fn end(&self, target: f64) -> Sample {
        let end = |run: &Run| run.at_error(target).unwrap_or(run.last());
        mean_sample(&self.runs.iter().map(end).collect::<Vec<_>>())
    }

    /// The mean of its runs. One that has reached the target keeps its last error, and one that has
    /// failed ends the curve.
    pub fn curve(&self) -> Vec<Sample> {
        let len = |run: &Run| run.samples.len();
        let failed = self.runs.iter().filter(|run| run.ending != Ending::Reached);
        let len = (failed.map(len).min()).or(self.runs.iter().map(len).max());
        let at = |index: usize| {
            let samples = self.runs.iter().map(|run| run.samples.get(index).copied());
            let held = samples.clone().zip(&self.runs);
            Sample {
                error: mean(held.map(|(sample, run)| sample.unwrap_or(run.last()).error)),
                ..mean_sample(&samples.flatten().collect::<Vec<_>>())
            }
        };
        (0..len.unwrap_or(0)).map(at).collect()
    }

    /// Over the realisations that both ran. There are none if it diverged or made no progress.
    pub fn ratios_to(&self, ours: &Self, target: f64) -> Option<Ratios> {
        if std::ptr::eq(self, ours) || self.ending() == Ending::Diverged {
            return None;
        }
        let pairs = self.runs.iter().zip(&ours.runs).map(|(theirs, ours)| {
            let error = target.max(theirs.least_error()).max(ours.least_error());
            theirs.at_error(error).zip(ours.at_error(error))
        });
        let (theirs, ours): (Vec<_>, Vec<_>) = pairs.collect::<Option<_>>()?;
        let (theirs, ours) = (mean_sample(&theirs), mean_sample(&ours));
        (ours.iterations >= 1.0).then(|| Ratios {
            iterations: theirs.iterations / ours.iterations,
            messages: theirs.messages_per_agent / ours.messages_per_agent,
            seconds: theirs.seconds / ours.seconds,
        })
    }

    /// Runs one more realisation. Tuned parameters that are unstable on any give way to the next best,
    /// which starts again from the first realisation.
    fn run(
        &mut self,
        args: &Args,
        problem: &dyn Runnable,
        limits: Limits,
        seed: u64,
    ) -> Result<()> {
        let run = paper::run(problem, self.algorithm, &Network::default(), limits, seed)?;
        let ((_, name, values), last) = (spell(self.algorithm), run.last());
        args.note(&format!(
            "  {name} {values}: {}, with error {} after {} iterations and {:.1} s",
            describe(run.ending),
            significant(last.error, 2),
            grouped(run.traffic.iterations),
            last.seconds
        ));
        let mut worse = (self.trials.iter()).skip_while(|trial| trial.algorithm != self.algorithm);
        if let Some(next) = worse.nth(1).filter(|_| is_unstable(&run)) {
            self.algorithm = next.algorithm;
            self.runs.clear();
        } else {
            self.runs.push(run);
        }
        Ok(())
    }
}

/// DAsyFLEXA, and then each rival as in the paper and tuned.
fn field(args: &Args, experiment: &Experiment) -> Result<Vec<Entrant>> {
    let (shape, sweeps) = experiment.tuning;
    let instance = shape.generate(args.seed)?;
    let limits = Limits {
        target: shape.target(),
        sweeps,
        seconds: f64::INFINITY,
    };
    let mut entrants = vec![Entrant::new(Algorithm::Dasyflexa, Vec::new())];
    for rival in Rival::both(shape) {
        let name = spell(rival.as_in_paper()).1;
        args.note(&format!("Tuning {name} for {}", experiment.title));
        let trials = rival.rank(instance.split(), limits, args.seed)?;
        entrants.push(Entrant::new(rival.as_in_paper(), Vec::new()));
        entrants.push(Entrant::new(trials[0].algorithm, trials));
    }
    Ok(entrants)
}

pub fn run(args: &Args, experiments: Vec<Experiment>) -> Result<Vec<Comparison>> {
    let mut comparisons: Vec<Comparison> = Vec::new();
    for experiment in experiments {
        let mut earlier = comparisons.iter();
        let entrants = match earlier.find(|twin| twin.experiment.tuning == experiment.tuning) {
            Some(twin) => twin.entrants.clone(),
            None => field(args, &experiment)?,
        };
        comparisons.push(Comparison {
            experiment,
            facts: String::new(),
            entrants,
        });
    }
    for group in comparisons.chunk_by_mut(|a, b| a.experiment.shape.has_data_of(b.experiment.shape))
    {
        while run_next_realisation(args, group)? {}
    }
    Ok(comparisons)
}

/// Generates the first instance that some entrant has yet to run, if there is one, and runs it.
fn run_next_realisation(args: &Args, group: &mut [Comparison]) -> Result<bool> {
    let seeds: Vec<_> = match group[0].experiment.shape {
        Shape::Lasso(..) => args.seeds().collect(),
        Shape::Completion(_) => vec![args.seed],
    };
    let due = |entrant: &Entrant| Some(entrant.runs.len()).filter(|&done| done < seeds.len());
    let entrants = group.iter().flat_map(|comparison| &comparison.entrants);
    let Some(realisation) = entrants.filter_map(due).min() else {
        return Ok(false);
    };
    let seed = seeds[realisation];
    let mut instance = group[0].experiment.shape.generate(seed)?;
    for comparison in group {
        let Experiment {
            ref title,
            shape,
            budget,
            ..
        } = comparison.experiment;
        args.note(&format!("{title}: realisation {}", realisation + 1));
        instance.take_lambda_of(shape)?;
        if realisation == 0 {
            comparison.facts = instance.describe();
        }
        for entrant in &mut comparison.entrants {
            let limits = args.limits(shape.target(), entrant.sweeps(budget));
            while due(entrant) == Some(realisation) {
                entrant.run(args, instance.split(), limits, seed)?;
            }
        }
    }
    Ok(true)
}
