//! What `dasyflexa complete` prints: a summary, or the JSON report.

use dasyflexa::completion::{Bias, Counts, Fit, ListQuality, Options, Precision, Ranking, Scale};
use dasyflexa::front::{self, Census, Console, Filled, Json, grouped, significant};
use dasyflexa::io::Matrix;
use dasyflexa::{Result, Status};
use serde_json::json;

use super::Args;

/// An error of this share of the column means' is the same, give or take chance.
const NO_BETTER: f64 = 0.99;

/// The error on entries that the fit did not use.
pub struct Score {
    pub rmse: f64,
    /// Of an implicit model.
    pub ranking: Option<Ranking>,
    pub entries: usize,
    /// Those with a row or a column that has no training entry.
    pub unseen: usize,
}

pub struct Outcome<'a> {
    pub args: &'a Args,
    pub matrix: &'a Matrix,
    /// The matrix's, on all ranks.
    pub entries: usize,
    pub training: &'a Census,
    pub fit: &'a Fit,
    pub score: Option<Score>,
    pub is_saved: bool,
    pub filled: Option<Filled>,
    pub load_seconds: f64,
}

impl Outcome<'_> {
    pub fn print(&self, console: &Console) -> Result<()> {
        self.warn(console);
        let fills_stdout = self
            .args
            .fill
            .as_ref()
            .is_some_and(|path| path.as_os_str() == "-");
        match (self.args.run.json, self.args.run.quiet || fills_stdout) {
            (true, _) => front::print_json(&self.json()),
            (false, false) => front::print(&self.summary()),
            (false, true) if self.args.run.quiet => Ok(()),
            // The table has taken the summary's place, but what was left out must still be said.
            (false, true) => {
                let notes = [self.unused_columns(&["labels"]), self.gaps_left()].concat();
                notes.iter().for_each(|note| console.note(note));
                Ok(())
            }
        }
    }

    fn warn(&self, console: &Console) {
        if self
            .score
            .as_ref()
            .is_some_and(|score| score.unseen == score.entries)
        {
            console.warn("every test entry has an id that training lacks; are the ids spelled alike in both?");
        }
        match self.fit.tuning.map(|tuning| (tuning.ranking, tuning.error_ratio)) {
            Some((Some(ranking), _)) if ranking.popular.ndcg >= NO_BETTER * ranking.model.ndcg => {
                console.warn("on held-out pairs the model ranks no better than a list of the most popular columns");
            }
            Some((None, NO_BETTER..)) => console.warn("on held-out entries the model does no better than each column's mean, so its predictions say little about single rows"),
            _ => {}
        }
        let fill_note = if self.args.fill.is_some() {
            "; --fill was not written"
        } else {
            ""
        };
        match self.fit.report.status {
            Status::Diverged => console.warn(format!(
                "the solve diverged, so the model was not saved{fill_note}"
            )),
            Status::Interrupted if self.is_saved => {
                console.warn(format!("interrupted; continue with --resume{fill_note}"))
            }
            Status::Interrupted => {
                console.warn(format!("interrupted, and no model was saved{fill_note}"))
            }
            _ => {}
        }
    }

    /// A line for each sort of column that was not fitted, but for the `obvious` sorts.
    fn unused_columns(&self, obvious: &[&str]) -> Vec<String> {
        let (unused, mut sorts) = (&self.matrix.unused_columns, Vec::new());
        for (_, holds) in unused {
            sorts.extend(
                Some(*holds).filter(|holds| !sorts.contains(holds) && !obvious.contains(holds)),
            );
        }
        let line = |sort: &str| {
            let names = unused.iter().filter(|column| column.1 == sort);
            let names: Vec<_> = names
                .map(|(name, _)| format!("'{}'", name.escape_debug()))
                .collect();
            format!("not fitted ({sort}): {}", names.join(", "))
        };
        sorts.into_iter().map(line).collect()
    }

    fn gaps_left(&self) -> Vec<String> {
        let filled = self.filled.iter().filter(|filled| filled.left > 0);
        let line = |filled: &Filled| {
            format!(
                "{} gaps stay empty, as there are no values in {}",
                grouped(filled.left),
                filled.describe_empty()
            )
        };
        filled.map(line).collect()
    }

    fn json(&self) -> Json {
        let (fit, options, score) = (self.fit, self.fit.model.options(), self.score.as_ref());
        let mut report = front::report_json(&fit.report, self.load_seconds);
        report["seconds"]["tuning"] = fit
            .tuning
            .as_ref()
            .map_or(0.0, |tuning| tuning.seconds)
            .into();
        let [rows, cols] = self.training.occupied();
        let unused = self.matrix.unused_columns.iter();
        let unused = unused.map(|(name, holds)| json!({"name": name, "holds": holds}));
        let own = json!({
            "rows": rows,
            "cols": cols,
            "entries": self.training.entries,
            "duplicates": self.matrix.duplicates,
            "read_as": self.matrix.description,
            "rank": fit.model.rank(),
            "lambda": options.lambda,
            "xi": options.xi.or(options.lambda),
            "bias_lambda": options.bias_lambda,
            "penalty": options.weighting.name(),
            "scale": options.scale.name(),
            "refit": options.refit,
            "implicit": options.implicit,
            "confidence": options.confidence,
            "counts": options.counts.map(Counts::name),
            "error_ratio": fit.tuning.map(|tuning| tuning.error_ratio),
            "flags": flags(options),
            "train_rmse": fit.train_rmse,
            "test_rmse": score.map(|score| score.rmse),
            "test_entries": score.map(|score| score.entries),
            "test_unseen": score.map(|score| score.unseen),
            "held_out_rmse": fit.tuning.as_ref().map(|tuning| tuning.held_out_rmse),
            "biases_only_rmse": fit.tuning.as_ref().map(|tuning| tuning.biases_only_rmse),
            "filled": self.filled.as_ref().map(|filled| filled.gaps),
            "bounded": self.filled.as_ref().map(|filled| filled.bounded),
            "left_empty": self.filled.as_ref().map(|filled| filled.left),
            "unused_columns": unused.collect::<Vec<_>>(),
        });
        report.extend(own.as_object().cloned().unwrap_or_default());
        let (tested, tuned) = (
            score.and_then(|score| score.ranking),
            fit.tuning.and_then(|tuning| tuning.ranking),
        );
        report.insert("top".into(), tested.map(|ranking| ranking.top).into());
        for (name, quality) in [
            ("test", tested.map(|ranking| ranking.model)),
            ("popular", tested.map(|ranking| ranking.popular)),
            ("held_out", tuned.map(|ranking| ranking.model)),
            ("held_out_popular", tuned.map(|ranking| ranking.popular)),
        ] {
            let numbers = quality.map(|quality| [quality.ndcg, quality.recall, quality.precision]);
            for (at, key) in ["ndcg", "recall", "precision"].into_iter().enumerate() {
                report.insert(
                    format!("{name}_{key}"),
                    numbers.map(|numbers| numbers[at]).into(),
                );
            }
        }
        report
    }

    fn describe_errors(&self, line: &mut dyn FnMut(&str, String)) {
        let (fit, options) = (self.fit, self.fit.model.options());
        line(
            "RMSE",
            format!("{} on the training entries", significant(fit.train_rmse, 5)),
        );
        if let Some(tuning) = &fit.tuning {
            let [ours, biases] =
                [tuning.held_out_rmse, tuning.biases_only_rmse].map(|e| significant(e, 5));
            line(
                "",
                format!("{ours} on those held out for tuning, where biases alone give {biases}"),
            );
            if options.scale != Scale::None {
                let share = significant(100.0 * tuning.error_ratio, 2);
                line(
                    "",
                    format!("in scaled values, that error is {share}% of the column means'"),
                );
            }
        }
        if let Some(score) = &self.score {
            let (rmse, [entries, unseen]) = (
                significant(score.rmse, 5),
                [score.entries, score.unseen].map(grouped),
            );
            line(
                "",
                format!("{rmse} on {entries} test entries, {unseen} of them with an unseen id"),
            );
        }
    }

    fn describe_rankings(&self, line: &mut dyn FnMut(&str, String)) {
        let tuned = self.fit.tuning.and_then(|tuning| tuning.ranking);
        let tested = self.score.as_ref().and_then(|score| score.ranking);
        let numbers = |quality: ListQuality| {
            let ListQuality {
                ndcg,
                recall,
                precision,
                ..
            } = quality;
            format!("NDCG {ndcg:.4}, recall {recall:.4}, precision {precision:.4}")
        };
        for (ranking, pairs) in [(tuned, "pairs held out for tuning"), (tested, "test pairs")] {
            let Some(ranking) = ranking else { continue };
            let (label, rows) = (format!("Top {}", ranking.top), grouped(ranking.rows));
            line(
                &label,
                format!("{} on the {pairs}, in {rows} rows", numbers(ranking.model)),
            );
            line(
                "",
                format!("{} for the most popular columns", numbers(ranking.popular)),
            );
        }
    }

    fn summary(&self) -> String {
        let (fit, matrix, options) = (self.fit, self.matrix, self.fit.model.options());
        let mut text = String::new();
        let mut line = |label: &str, rest: String| text += &format!("{label:10}{rest}\n");
        line(
            "Read",
            format!("{} as {}", self.args.data.display(), matrix.description),
        );
        for (number, note) in self.unused_columns(&[]).into_iter().enumerate() {
            line(if number == 0 { "Columns" } else { "" }, note);
        }
        let ((rows, cols), entries) = (matrix.entries.shape(), self.entries);
        let known = significant(
            100.0 * (entries - matrix.duplicates) as f64 / (rows as f64 * cols as f64),
            3,
        );
        let [rows, cols, entries] = [rows, cols, entries].map(grouped);
        line(
            "Matrix",
            format!("{entries} entries in {rows} rows and {cols} columns ({known}% known)"),
        );
        let (rank, lambda) = (
            fit.model.rank(),
            significant(options.lambda.unwrap_or(0.0), 4),
        );
        let chosen = fit.tuning.as_ref().map_or(String::new(), |tuning| {
            format!(", chosen on held-out entries in {:.3} s", tuning.seconds)
        });
        let (kind, weights) = match options.confidence.zip(options.counts) {
            Some((confidence, counts)) => (
                "implicit, ",
                format!(
                    ", confidence {} on {} counts",
                    significant(confidence, 4),
                    counts.name()
                ),
            ),
            None => Default::default(),
        };
        line(
            "Model",
            format!("{kind}rank {rank}, lambda {lambda}{weights}{chosen}"),
        );
        match options.scale {
            Scale::Columns => line("Scale", "each column is standardised".into()),
            Scale::Both => line(
                "Scale",
                "rows and columns are divided by their sizes".into(),
            ),
            _ => {}
        }
        match options.implicit {
            true => self.describe_rankings(&mut line),
            false => self.describe_errors(&mut line),
        }
        for solve_line in front::describe_solve(&fit.report, self.load_seconds).lines() {
            let (label, rest) = solve_line.split_at(10);
            line(label, rest.into());
        }
        line("Repeat", flags(options));
        if let Some(path) = self.args.run.model.as_ref().filter(|_| self.is_saved) {
            line("Saved", path.display().to_string());
        }
        if let Some((path, filled)) = self.args.fill.as_ref().zip(self.filled.as_ref()) {
            let bounded = match filled.bounded {
                0 => String::new(),
                count => format!(
                    "; {} were brought within the bounds of the known values",
                    grouped(count)
                ),
            };
            line(
                "Filled",
                format!(
                    "{} gaps in {}{bounded}",
                    grouped(filled.gaps),
                    path.display()
                ),
            );
        }
        self.gaps_left().into_iter().for_each(|note| line("", note));
        text
    }
}

/// The flags that fit the same model again, with nothing left to choose.
fn flags(options: &Options) -> String {
    let has_biases = options.bias != Bias::None;
    let is_scaled = options.scale != Scale::None;
    let number = |flag: &str, value: Option<f64>| {
        value.map(|value| format!("{flag} {}", significant(value, 17)))
    };
    let flags = [
        options.implicit.then(|| "--implicit".into()),
        number("--confidence", options.confidence),
        options
            .counts
            .map(|counts| format!("--counts {}", counts.name())),
        options.rank.map(|rank| format!("--rank {rank}")),
        number("--lambda", options.lambda),
        number("--xi", options.xi.filter(|&xi| Some(xi) != options.lambda)),
        number(
            "--bias-lambda",
            options.bias_lambda.filter(|_| has_biases && !is_scaled),
        ),
        is_scaled.then(|| format!("--scale {}", options.scale.name())),
        number("--refit", options.refit),
        Some(format!("--penalty {}", options.weighting.name())),
        (!options.implicit).then(|| format!("--bias {}", if has_biases { "full" } else { "none" })),
        options.nonnegative.then(|| "--nonnegative".into()),
        (options.precision == Precision::F64).then(|| "--precision f64".into()),
    ];
    flags.into_iter().flatten().collect::<Vec<_>>().join(" ")
}
