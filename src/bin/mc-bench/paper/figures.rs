//! The paper's figures, with their points and the tuning trials as CSV.

use std::path::Path;

use dasyflexa::Result;
use dasyflexa::bench::paper::{Algorithm, Sample};
use dasyflexa::front::plot::{Axis, Figure, Panel, Series};
use dasyflexa::front::write_file;

use super::compare::{Comparison, Entrant, describe};
use super::plan::{Shape, spell};

/// A curve ends where its error is this many times the start's, so that it does not set the scale.
const MOST_RISE: f64 = 100.0;

/// A horizontal axis: its word in a file's name, its label and its value.
type Cost = (&'static str, &'static str, fn(&Sample) -> f64);

const ITERATIONS: Cost = ("iterations", "iterations", |sample| sample.iterations);
const SECONDS: Cost = ("time", "CPU seconds, all agents", |sample| sample.seconds);
const MESSAGES: Cost = ("messages", "messages per agent", |sample| {
    sample.messages_per_agent
});

/// The two figures of one problem, with a panel for each experiment.
pub fn save(directory: &Path, comparisons: &[Comparison]) -> Result<()> {
    let shape = comparisons[0].experiment.shape;
    let (title, measure, costs) = match shape {
        Shape::Lasso(..) => ("LASSO", "(V − V*)/V*", [ITERATIONS, MESSAGES]),
        Shape::Completion(_) => ("Matrix completion", "‖x̂ − x‖∞", [SECONDS, MESSAGES]),
    };
    let path = |ending: &str| directory.join(format!("{}{ending}", shape.problem()));
    for (word, label, cost) in costs {
        let panel = |comparison: &Comparison| {
            let axes = Panel::new(
                &comparison.experiment.title,
                Axis::log(label),
                Axis::log(measure),
            );
            let curves = comparison.entrants.iter();
            let curves = curves.map(|entrant| series(entrant, cost, shape.target()));
            curves.fold(axes, Panel::with)
        };
        let title = format!("{title} on a simulated network");
        Figure::new(&title, comparisons.iter().map(panel).collect())
            .save(&path(&format!("-{word}.svg")))?;
    }
    write_file(&path(".csv"), &curves_csv(comparisons))?;
    write_file(&path("-tuning.csv"), &tuning_csv(comparisons))
}

fn series(entrant: &Entrant, cost: fn(&Sample) -> f64, target: f64) -> Series {
    let curve = entrant.curve();
    let points = curve.iter().map(|sample| (cost(sample), sample.error));
    let points = within(points, target, MOST_RISE * curve[0].error);
    let name = spell(entrant.algorithm).1;
    let colour = match entrant.algorithm {
        Algorithm::Dasyflexa => return Series::new(name, points).with_colour(0),
        Algorithm::PrimalDual { .. } => 1,
        Algorithm::AsyBadmm { .. } => 2,
        Algorithm::Arock { .. } => 3,
    };
    let series = if entrant.trials.is_empty() {
        Series::new(&format!("{name}, paper's"), points).dashed()
    } else {
        Series::new(&format!("{name}, tuned"), points)
    };
    series.with_colour(colour)
}

/// A curve up to where its error first leaves a range, so that it ends on the range's edge.
fn within(curve: impl Iterator<Item = (f64, f64)>, floor: f64, ceiling: f64) -> Vec<(f64, f64)> {
    let mut shown: Vec<(f64, f64)> = Vec::new();
    for (cost, error) in curve.filter(|&(cost, _)| cost > 0.0) {
        if (floor..=ceiling).contains(&error) {
            shown.push((cost, error));
            continue;
        }
        if let Some(&(last_cost, last_error)) = shown.last() {
            let edge = if error < floor { floor } else { ceiling };
            // The last step can land on the optimum itself, which has no logarithm.
            let share = ((edge / last_error).ln() / (error / last_error).ln()).min(1.0);
            shown.push((last_cost * (cost / last_cost).powf(share), edge));
        }
        break;
    }
    shown
}

fn curves_csv(comparisons: &[Comparison]) -> String {
    let mut csv =
        String::from("instance,algorithm,parameters,iterations,messages_per_agent,seconds,error\n");
    for comparison in comparisons {
        let (name, entrants) = (comparison.experiment.name, &comparison.entrants);
        for entrant in entrants {
            let (algorithm, parameters) = (spell(entrant.algorithm).0, entrant.parameters());
            for at in entrant.curve() {
                csv += &format!(
                    "{name},{algorithm},{parameters},{:.0},{:.0},{:.3e},{:.3e}\n",
                    at.iterations, at.messages_per_agent, at.seconds, at.error
                );
            }
        }
    }
    csv
}

fn tuning_csv(comparisons: &[Comparison]) -> String {
    let mut csv = String::from("instance,algorithm,values,ending,iterations,error\n");
    for comparison in comparisons {
        let (name, entrants) = (comparison.experiment.name, &comparison.entrants);
        for trial in entrants.iter().flat_map(|entrant| &entrant.trials) {
            let ((algorithm, _, values), ending) = (spell(trial.algorithm), describe(trial.ending));
            let (iterations, error) = (trial.last.iterations, trial.last.error);
            csv += &format!("{name},{algorithm},{values},{ending},{iterations:.0},{error:.3e}\n");
        }
    }
    csv
}
