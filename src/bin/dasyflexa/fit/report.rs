//! What `dasyflexa fit` prints: a summary, or JSON.

use dasyflexa::front::{self, Console, Json, grouped, significant};
use dasyflexa::io::Samples;
use dasyflexa::regression::{Alpha, Fit, Loss, Model};
use dasyflexa::{Peers, Result, Status};
use serde_json::{Value, json};

use super::{Args, Inputs};

/// The summary lists at most this many features.
const LISTED: usize = 20;
const LINE_WIDTH: usize = 100;

/// How well a model predicts some samples.
pub struct Score {
    samples: usize,
    /// RMSE and R², or accuracy and mean loss, with their JSON names.
    measures: [(&'static str, f64); 2],
}

impl Score {
    pub fn new(
        model: &Model,
        samples: &Samples,
        weights: Option<&[f64]>,
        peers: &Peers,
    ) -> Result<Self> {
        let (scores, targets) = (samples.scores(model, peers)?, &samples.targets);
        let weight = |row: usize| weights.map_or(1.0, |weights| weights[row]);
        let rows = (0..scores.len()).filter(|&row| weight(row) > 0.0);
        let total: f64 = rows.clone().map(weight).sum();
        let mean = |term: &dyn Fn(f64, f64) -> f64| {
            let terms = rows
                .clone()
                .map(|row| weight(row) * term(targets[row], scores[row]));
            terms.sum::<f64>() / total
        };
        let measures = if model.loss() == Loss::Logistic {
            let loss = |y: f64, s: f64| (-s.abs()).exp().ln_1p() + s.max(0.0) - y * s;
            let is_right = |y, s| f64::from((y > 0.0) == (s > 0.0));
            [("accuracy", mean(&is_right)), ("log_loss", mean(&loss))]
        } else {
            let (centre, error) = (mean(&|y, _| y), mean(&|y, s| (y - s).powi(2)));
            let variance = mean(&|y, _| (y - centre).powi(2));
            [("rmse", error.sqrt()), ("r2", 1.0 - error / variance)]
        };
        Ok(Self {
            samples: rows.count(),
            measures,
        })
    }

    fn describe(&self) -> String {
        let text = match self.measures {
            [("accuracy", accuracy), (_, loss)] => {
                format!(
                    "accuracy {:.2}%, log loss {}",
                    100.0 * accuracy,
                    significant(loss, 4)
                )
            }
            [(_, rmse), (_, r2)] if r2.is_finite() => {
                format!("RMSE {}, R² {r2:.3}", significant(rmse, 4))
            }
            [(_, rmse), _] => format!("RMSE {}", significant(rmse, 4)),
        };
        format!("{text} on {} samples", grouped(self.samples))
    }

    fn add_to(&self, json: &mut Json, prefix: &str) {
        for (name, value) in self.measures {
            json.insert(format!("{prefix}_{name}"), value.into());
        }
    }
}

/// All that a run has produced.
pub struct Outcome<'o> {
    pub args: &'o Args,
    pub inputs: &'o Inputs,
    pub fit: &'o Fit,
    pub path: &'o [Fit],
    pub training: Score,
    pub test: Option<Score>,
    pub is_saved: bool,
    pub load_seconds: f64,
}

impl Outcome<'_> {
    pub fn print(&self, console: &Console) -> Result<()> {
        self.warn(console);
        let takes_stdout =
            (self.args.path_file.as_ref()).is_some_and(|file| file.as_os_str() == "-");
        if self.args.run.json {
            front::print_json(&self.json())
        } else if self.args.run.quiet || takes_stdout {
            Ok(())
        } else {
            front::print(&self.summary())
        }
    }

    fn warn(&self, console: &Console) {
        if let Some(search) = &self.fit.validation {
            if search.is_cut_short {
                let tried = search.alphas.len();
                console.warn(format!(
                    "the cross-validation was stopped after {tried} values of alpha"
                ));
            } else if search.best > 0
                && search.best + 1 == search.alphas.len()
                && self.is_still_falling()
            {
                console.warn("the best alpha is the smallest that was tried; a lower --path-end may do better");
            }
        }
        let unfinished = self
            .path
            .iter()
            .filter(|fit| fit.report.status != Status::Converged);
        if let count @ 1.. = unfinished.count() {
            console.warn(format!("{count} solves of the path stopped at a limit"));
        }
    }

    /// Whether the validation loss fell by more than a thousandth over the last tenth of the path.
    fn is_still_falling(&self) -> bool {
        self.fit.validation.as_ref().is_some_and(|search| {
            search.losses[search.best] < 0.999 * search.losses[search.best * 9 / 10]
        })
    }

    /// The nonzero coefficients, largest first.
    pub fn ranked(model: &Model) -> Vec<(usize, f64)> {
        let mut nonzeros = model.nonzeros().to_vec();
        nonzeros.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
        nonzeros
    }

    fn json(&self) -> Json {
        let (fit, options, schema) = (self.fit, &self.inputs.options, &self.inputs.samples.schema);
        let mut json = front::report_json(&fit.report, self.load_seconds);
        let keys = [
            ("samples", self.training.samples.into()),
            ("features", fit.model.features().into()),
            ("loss", options.loss.name().into()),
            ("alpha", fit.alpha.into()),
            ("l1_ratio", options.l1_ratio.into()),
            ("standardize", options.standardize.into()),
            ("dropped_rows", self.inputs.samples.dropped_rows().into()),
            ("column_notes", self.inputs.samples.notes().into()),
            ("nonzeros", fit.model.nonzeros().len().into()),
            ("intercept", fit.model.intercept().into()),
            ("duality_gap", fit.duality_gap.into()),
        ];
        json.extend(keys.map(|(key, value): (&str, Value)| (key.to_owned(), value)));
        if let Some(flags) = self.repeat_flags() {
            json.insert("repeat_with".into(), flags.into());
        }
        if !schema.classes().is_empty() {
            json.insert("classes".into(), schema.classes().into());
        }
        self.training.add_to(&mut json, "train");
        if let Some(test) = &self.test {
            json.insert("test_samples".into(), test.samples.into());
            test.add_to(&mut json, "test");
        }
        if let Some(search) = &fit.validation {
            let curve = json!({
                "folds": search.folds,
                "alphas": search.alphas,
                "losses": search.losses,
                "standard_errors": search.standard_errors,
            });
            json.insert("validation".into(), curve);
        }
        if !self.path.is_empty() {
            let step = |fit: &Fit| {
                json!({
                    "alpha": fit.alpha,
                    "status": fit.report.status.name(),
                    "objective": fit.report.objective,
                    "nonzeros": fit.model.nonzeros().len(),
                    "duality_gap": fit.duality_gap,
                })
            };
            json.insert("path".into(), self.path.iter().map(step).collect());
        }
        json
    }

    fn summary(&self) -> String {
        let (fit, samples) = (self.fit, &self.inputs.samples);
        let (count, features) = (
            grouped(samples.targets.len()),
            grouped(fit.model.features()),
        );
        let mut text = format!(
            "Data      {count} samples, {features} features; {}\n",
            samples.description
        );
        if let count @ 1.. = samples.dropped_rows() {
            text += &format!(
                "Rows      {} left out, for want of a target\n",
                grouped(count)
            );
        }
        for (index, note) in samples.notes().iter().enumerate() {
            text += &wrapped(if index == 0 { "Columns" } else { "" }, note);
        }
        if let Some(ratio) = self.inputs.evened_scales {
            let ratio = significant(ratio, 2);
            text += &format!(
                "Scale     standardized, as the features' scales differ by a factor of {ratio}\n"
            );
        }
        text += &format!(
            "Model     {}\nAlpha     {}\n",
            self.describe_model(),
            self.describe_alpha()
        );
        if let Some(flags) = self.repeat_flags() {
            text += &format!("Repeat    with {flags}\n");
        }
        if let [first, .., last] = self.path {
            let [first, last] = [first, last].map(|fit| significant(fit.alpha, 4));
            text += &format!(
                "Path      {} values of alpha, from {first} to {last}\n",
                self.path.len()
            );
        }
        text += &front::describe_solve(&fit.report, self.load_seconds);
        text += &match fit.duality_gap {
            Some(gap) => format!("Gap       the objective is within {gap:.1e} of its minimum\n"),
            None => "Gap       none without a penalty on every feature; the first-order conditions were tested\n".into(),
        };
        text += &format!("Training  {}\n", self.training.describe());
        if let Some(test) = &self.test {
            text += &format!("Test      {}\n", test.describe());
        }
        if let Some(file) = self.args.run.model.as_ref().filter(|_| self.is_saved) {
            text += &format!("Saved     {}\n", file.display());
        }
        text + &self.list_features()
    }

    /// The options to add for the same model without a search, if the run chose more than α.
    fn repeat_flags(&self) -> Option<String> {
        let mut flags = self.inputs.samples.column_flags().to_vec();
        flags.extend(self.inputs.evened_scales.map(|_| "--standardize".into()));
        (self.fit.validation.is_some() && !flags.is_empty()).then(|| {
            format!(
                "--alpha {} {}",
                front::shortest(self.fit.alpha),
                flags.join(" ")
            )
        })
    }

    fn describe_model(&self) -> String {
        let options = &self.inputs.options;
        let mut text = match (options.l1_ratio, options.groups.is_some()) {
            (0.0, _) => "ridge".to_owned(),
            (1.0, false) => "LASSO".to_owned(),
            (1.0, true) => "group LASSO".to_owned(),
            (ratio, false) => format!("elastic net with l1 ratio {ratio}"),
            (ratio, true) => format!("group elastic net with l1 ratio {ratio}"),
        };
        text += &match self.inputs.samples.schema.classes() {
            [no, yes] => format!(
                ", logistic loss for {} against {}",
                printable(yes),
                printable(no)
            ),
            _ => ", squared loss".to_owned(),
        };
        for (applies, remark) in [
            (!options.intercept, ", no intercept"),
            (options.standardize, ", standardized"),
            (options.positive, ", positive"),
        ] {
            text += if applies { remark } else { "" };
        }
        text
    }

    fn describe_alpha(&self) -> String {
        let alpha = significant(self.fit.alpha, 6);
        match (&self.fit.validation, self.inputs.options.alpha) {
            (Some(search), _) => format!(
                "{alpha}, chosen from {} values by {}-fold cross-validation (mean loss {} ± {})",
                search.alphas.len(),
                search.folds,
                significant(search.losses[search.best], 4),
                significant(search.standard_errors[search.best], 2),
            ),
            (None, Alpha::Ratio(ratio)) if !super::is_stopped(self.fit) => {
                format!("{alpha}, which is {ratio} of the smallest that chooses no feature")
            }
            (None, _) => alpha,
        }
    }

    fn list_features(&self) -> String {
        let (model, schema) = (&self.fit.model, &self.inputs.samples.schema);
        let (chosen, all) = (model.nonzeros().len(), grouped(model.features()));
        let mut text = format!("Chosen    {} of {all} features", grouped(chosen));
        text += &if chosen > LISTED {
            format!("; the {LISTED} largest coefficients:\n")
        } else {
            "\n".to_owned()
        };
        let named = |(feature, value)| (printable(&schema.name(feature)), value);
        let mut lines: Vec<_> = Self::ranked(model)
            .into_iter()
            .take(LISTED)
            .map(named)
            .collect();
        if self.inputs.options.intercept {
            lines.push(("(intercept)".into(), model.intercept()));
        }
        let width = lines
            .iter()
            .map(|(name, _)| name.chars().count())
            .max()
            .unwrap_or(0);
        for (name, value) in lines {
            let sign = if value < 0.0 { "" } else { " " };
            text += &format!("          {name:width$}  {sign}{}\n", significant(value, 6));
        }
        text
    }
}

/// A line of the summary, broken between the columns that it lists.
fn wrapped(label: &str, note: &str) -> String {
    let (mut text, mut line) = (String::new(), format!("{label:10}"));
    for (index, item) in note.split_inclusive("), ").enumerate() {
        if index > 0 && line.chars().count() + item.chars().count() > LINE_WIDTH {
            text = text + line.trim_end() + "\n";
            line = " ".repeat(12);
        }
        line += item;
    }
    text + &line + "\n"
}

/// A name from a file, short and without the control characters that a terminal would obey.
pub fn printable(name: &str) -> String {
    let safe = |c: char| {
        if c.is_control() {
            char::REPLACEMENT_CHARACTER
        } else {
            c
        }
    };
    name.chars().take(60).map(safe).collect()
}
