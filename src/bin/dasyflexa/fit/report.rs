//! What `dasyflexa fit` prints: a summary, or JSON.

use dasyflexa::front::{self, Console, Json, grouped, significant};
use dasyflexa::regression::{Alpha, Criterion, Fit, Loss, Model, Penalty, Selection, Validation};
use dasyflexa::{Result, Status};
use serde_json::{Value, json};

use super::{Args, Inputs, Score};

/// The summary lists at most this many features.
const LISTED: usize = 20;
const LINE_WIDTH: usize = 100;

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
        let files = [&self.args.path_file, &self.args.coefficients];
        let takes_stdout = files
            .into_iter()
            .flatten()
            .any(|file| file.as_os_str() == "-");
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

    /// A coefficient's feature, and its class if there are several, for a terminal.
    pub fn label(&self, index: usize) -> String {
        let (class, feature) = self.inputs.names(index);
        labelled(class, &feature)
    }

    /// Each row of coefficients by name. A sparse file's zeros are left out.
    fn coefficients(&self) -> Value {
        let (model, samples) = (&self.fit.model, &self.inputs.samples);
        let mut rows = vec![Json::new(); model.intercepts().len()];
        let all = model.coefficients().into_iter().enumerate();
        for (index, value) in all.filter(|&(_, value)| value != 0.0 || samples.is_table()) {
            let (row, mut name) = (
                &mut rows[index / model.features()],
                self.inputs.names(index).1.into_owned(),
            );
            if row.contains_key(&name) {
                name += &format!(" (feature {})", index % model.features() + 1);
            }
            row.insert(name, value.into());
        }
        match rows.len() {
            1 => rows.remove(0).into(),
            _ => samples.schema.classes().iter().cloned().zip(rows).collect(),
        }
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
            (
                "intercept",
                match fit.model.intercepts() {
                    &[intercept] => intercept.into(),
                    intercepts => intercepts.into(),
                },
            ),
            ("penalty", options.penalty.name().into()),
            (
                "certificate",
                if fit.duality_gap.is_some() {
                    "duality_gap"
                } else {
                    "stationarity"
                }
                .into(),
            ),
            ("duality_gap", fit.duality_gap.into()),
        ];
        json.extend(keys.map(|(key, value): (&str, Value)| (key.to_owned(), value)));
        if options.penalty != Penalty::L1 {
            json.insert("concavity".into(), options.concavity().into());
        }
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
                "measure": search.criterion.name(),
                "select": options.selection.name(),
                "best": search.best,
                "chosen": search.chosen,
                "l1_ratios": search.l1_ratios.iter().map(|tried| tried.0).collect::<Value>(),
                "least_losses": search.l1_ratios.iter().map(|tried| tried.1).collect::<Value>(),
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
        json.insert("coefficients".into(), self.coefficients());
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
            None if self.inputs.options.penalty != Penalty::L1 => "Gap       none, as the penalty is not convex; the test was of stationarity, and a better point may exist\n".into(),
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
        let options = &self.inputs.options;
        flags.extend(
            (!options.l1_ratios.is_empty()).then(|| format!("--l1-ratio {}", options.l1_ratio)),
        );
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
        if options.penalty != Penalty::L1 {
            let concave = format!(
                "{} with concavity {}",
                options.penalty.name().to_uppercase(),
                options.concavity()
            );
            text = match options.l1_ratio {
                1.0 => concave,
                ratio => format!("{concave} and l1 ratio {ratio}"),
            };
        }
        text += &match (options.loss, self.inputs.samples.schema.classes()) {
            (Loss::Logistic, [no, yes]) => format!(
                ", logistic loss for {} against {}",
                printable(yes),
                printable(no)
            ),
            (loss, []) => format!(", {} loss", loss.name()),
            (loss, classes) => format!(", {} loss for {} classes", loss.name(), classes.len()),
        };
        for (applies, remark) in [
            (!options.intercept, ", no intercept"),
            (options.standardize, ", standardized"),
            (options.positive, ", positive"),
            (
                options.lower_bounds.is_some() || options.upper_bounds.is_some(),
                ", bounded",
            ),
        ] {
            text += if applies { remark } else { "" };
        }
        text
    }

    fn describe_alpha(&self) -> String {
        let alpha = significant(self.fit.alpha, 6);
        match (&self.fit.validation, self.inputs.options.alpha) {
            (Some(search), _) => format!("{alpha}, {}", self.describe_search(search)),
            (None, Alpha::Ratio(ratio)) if !super::is_stopped(self.fit) => {
                format!("{alpha}, which is {ratio} of the smallest that chooses no feature")
            }
            (None, _) => alpha,
        }
    }

    fn describe_search(&self, search: &Validation) -> String {
        let (error, spread) = (
            search.losses[search.chosen],
            search.standard_errors[search.chosen],
        );
        let (name, value) = match search.criterion {
            Criterion::Auc => ("AUC", 1.0 - error),
            _ if self.inputs.options.loss == Loss::Poisson => ("mean deviance / 2", error),
            _ => ("mean loss", error),
        };
        let mut text = format!(
            "chosen from {} values by {}-fold cross-validation ({name} {} ± {})",
            search.alphas.len(),
            search.folds,
            significant(value, 4),
            significant(spread, 2),
        );
        if self.inputs.options.selection == Selection::OneStandardError {
            let best = significant(search.alphas[search.best], 6);
            text +=
                &format!(",\n          as the largest within a standard error of the best, {best}");
        }
        if let count @ 2.. = search.l1_ratios.len() {
            text += &format!(",\n          at the best of {count} l1 ratios");
        }
        text
    }

    fn list_features(&self) -> String {
        let (model, rows) = (&self.fit.model, self.fit.model.intercepts().len());
        let (chosen, all) = (model.nonzeros().len(), grouped(rows * model.features()));
        let things = if rows == 1 {
            "features"
        } else {
            "coefficients"
        };
        let mut text = format!("Chosen    {} of {all} {things}", grouped(chosen));
        text += &if chosen > LISTED {
            format!("; the {LISTED} largest coefficients:\n")
        } else {
            "\n".to_owned()
        };
        let named = |(feature, value)| (self.label(feature), value);
        let mut lines: Vec<_> = Self::ranked(model)
            .into_iter()
            .take(LISTED)
            .map(named)
            .collect();
        if self.inputs.options.intercept {
            let intercepts = model.intercepts().iter().enumerate().take(LISTED);
            lines.extend(
                intercepts.map(|(row, &b)| (labelled(self.inputs.class(row), "(intercept)"), b)),
            );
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

fn labelled(class: Option<&str>, name: &str) -> String {
    class.map_or(String::new(), |class| printable(class) + ": ") + &printable(name)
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
