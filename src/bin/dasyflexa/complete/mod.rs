//! `dasyflexa complete`: fits a low-rank model to a data file.

mod args;
mod report;

use std::collections::HashSet;
use std::process::ExitCode;
use std::time::Instant;

use dasyflexa::completion::{self, Entries, Fit, Hooks, Model, Options, Scale};
use dasyflexa::front::{self, Census, CompletionFile, Console, KeptFile, Signals};
use dasyflexa::io::{Matrix, SavedCompletion};
use dasyflexa::{Peers, Result, Settings, Status};

pub use args::Args;
use report::{Outcome, Score};

/// Only the estimate of the time left uses it, when `--tol` is absent.
const USUAL_TOLERANCE: f64 = 1e-3;

/// Everything that is read before the solve.
struct Inputs {
    matrix: Matrix,
    /// The entries to fit, if they are not all of the matrix's.
    training: Option<Entries<'static>>,
    /// The entries to score on, and how many of them have an id that training lacks.
    test: Option<(Entries<'static>, usize)>,
    /// With its matrix, if `matrix` is only this rank's share.
    file_to_fill: Option<(KeptFile, Option<Matrix>)>,
    /// Of the entries to fit.
    census: Census,
    start: Option<Model>,
    options: Options,
}

impl Inputs {
    fn fitted(&self) -> &Entries<'static> {
        self.training.as_ref().unwrap_or(&self.matrix.entries)
    }
}

pub fn run(args: &Args, peers: &Peers) -> Result<ExitCode> {
    let (console, mut settings) = (args.run.console(), args.run.settings(peers)?);
    if peers.rank() == 0 {
        args.run
            .check_outputs(&args.data, &[args.fill.as_deref()])?;
    }
    let started = Instant::now();
    let inputs = load(args, &console, peers)?;
    let load_seconds = started.elapsed().as_secs_f64();

    let signals = Signals::catch()?;
    settings.cancel = signals.token();
    let fit = solve(args, &inputs, &settings, &console);
    console.clear();
    let fit = fit?;

    let (matrix, status) = (&inputs.matrix, fit.report.status);
    let entries = front::total(matrix.entries.len(), peers)?;
    let score = inputs.test.as_ref().map(|(entries, unseen)| -> Result<_> {
        Ok(Score {
            rmse: front::rmse(&fit.model, entries, peers)?,
            ranking: (inputs.options.implicit)
                .then(|| (fit.model).ranking(inputs.fitted(), entries, args.top, &settings))
                .transpose()?,
            entries: front::total(entries.len(), peers)?,
            unseen: front::total(*unseen, peers)?,
        })
    });
    let score = score.transpose()?;

    // One output that fails must not cost the user the others, nor the report.
    let saved = (args
        .run
        .model
        .as_ref()
        .filter(|_| status != Status::Diverged))
    .map(|path| CompletionFile::new(matrix, &fit.model, peers)?.save(&fit.model, path));
    if peers.rank() > 0 {
        return saved.transpose().map(|_| signals.exit_code(status));
    }
    let is_usable = !matches!(status, Status::Diverged | Status::Interrupted);
    let filled = (args
        .fill
        .as_ref()
        .zip(inputs.file_to_fill.as_ref())
        .filter(|_| is_usable))
    .map(|(path, (file, whole))| {
        front::fill(path, file, whole.as_ref().unwrap_or(matrix), &fit.model)
    });
    let title = format!(
        "Completing {}",
        args.data.file_name().unwrap_or_default().display()
    );
    let traced = args.run.write_trace_and_plot(&fit.report, &title);
    let outcome = Outcome {
        args,
        matrix,
        entries,
        training: &inputs.census,
        fit: &fit,
        score,
        is_saved: matches!(saved, Some(Ok(()))),
        filled: filled.clone().and_then(Result::ok),
        load_seconds,
    };
    let printed = outcome.print(&console);
    saved
        .transpose()
        .and(filled.transpose())
        .and(traced)
        .and(printed)?;
    Ok(signals.exit_code(status))
}

fn load(args: &Args, console: &Console, peers: &Peers) -> Result<Inputs> {
    let mut paths = [&args.data]
        .into_iter()
        .chain(&args.run.test)
        .chain(&args.run.resume);
    paths.try_for_each(|path| front::check_shared_input(path, peers))?;
    let resumed = args
        .run
        .resume
        .as_ref()
        .map(SavedCompletion::load)
        .transpose()?;
    let options = match &resumed {
        Some(saved) => args.model.applied_to(saved.model.options().clone())?,
        None => args.model.for_new_fit()?,
    };
    if let Some(rank) = resumed.as_ref().map(|saved| saved.model.rank())
        && options.rank != Some(rank)
    {
        return Err(front::invalid(format!(
            "the model to --resume has rank {rank}; leave out --rank, or start afresh"
        )));
    }
    if resumed
        .as_ref()
        .is_some_and(|saved| saved.model.options().implicit != options.implicit)
    {
        return Err(front::invalid(
            "the model to --resume is of ratings; leave out --implicit, or start afresh",
        ));
    }
    let is_new = resumed.is_none();
    let whole_reader =
        || (args.reading.reader(args.run.threads, console)).for_model(options.implicit, is_new);
    let reader = whole_reader().among(peers);
    let (matrix, file_to_fill) = match args.fill {
        Some(_) if peers.size() == 1 => reader
            .read_and_keep(&args.data)
            .map(|(matrix, file)| (matrix, Some((file, None))))?,
        Some(_) if peers.rank() == 0 => {
            let (whole, file) = whole_reader().read_and_keep(&args.data)?;
            (reader.read(&args.data)?, Some((file, Some(whole))))
        }
        _ => (reader.read(&args.data)?, None),
    };
    let is_implied = is_new && args.model.is_implied_by(&matrix);
    let options = args.model.settled(options, is_implied)?;
    let reader = reader.for_model(options.implicit, false);
    if options.implicit && args.fill.is_some() {
        return Err(front::invalid(
            "an implicit model ranks the absent pairs, and has no values to --fill in; save a --model, and use `recommend` or `predict`",
        ));
    }
    if !options.implicit {
        warn_of_pairs(&matrix, console, peers)?;
    }
    if let Some(path) = args.fill.as_ref().filter(|_| file_to_fill.is_some()) {
        front::check_fillable(path, &matrix)?;
    }
    if options.scale == Scale::None && !options.implicit && !args.model.has_scale() {
        warn_of_scales(&matrix, console, peers)?;
    }
    let (training, test) = match (args.run.holdout, &args.run.test) {
        (Some(fraction), _) => {
            let (training, held_out) =
                matrix
                    .entries
                    .split_among(fraction, args.run.solve.seed, peers)?;
            let [has_row, has_col] = Census::of(&training, peers)?.is_occupied;
            let unseen = held_out
                .iter()
                .filter(|&(row, col, _)| !has_row[row] || !has_col[col])
                .count();
            (Some(training), Some((held_out, unseen)))
        }
        (None, Some(path)) => {
            let test = reader.read_like(path, &matrix)?;
            (
                None,
                Some(test.renumbered(&matrix.row_ids, &matrix.col_ids)),
            )
        }
        (None, None) => (None, None),
    };
    let start = resumed
        .map(|saved| starting_model(&saved, &matrix, console))
        .transpose()?;
    Ok(Inputs {
        census: Census::of(training.as_ref().unwrap_or(&matrix.entries), peers)?,
        matrix,
        training,
        test,
        file_to_fill,
        start,
        options,
    })
}

/// Values that only say who used what leave a model of ratings nothing to learn, or nothing to predict.
fn warn_of_pairs(matrix: &Matrix, console: &Console, peers: &Peers) -> Result<()> {
    let ((rows, cols), entries) = (matrix.entries.shape(), &matrix.entries);
    let has = |test: &dyn Fn(f64) -> bool| -> Result<bool> {
        Ok(front::total(entries.iter().any(|entry| test(entry.2)).into(), peers)? > 0)
    };
    if has(&|value| value != 0.0 && value != 1.0)? || !has(&|value| value == 1.0)? {
        return Ok(());
    }
    let cause = match has(&|value| value == 0.0)? {
        false => "every value is 1, so every prediction will be about the same",
        true if front::total(entries.len(), peers)? >= rows.saturating_mul(cols) => {
            "every cell is 0 or 1, so there is no gap to predict"
        }
        true => return Ok(()),
    };
    console.warn(format!(
        "{cause}; if a 1 means that a row used a column, give --implicit"
    ));
    Ok(())
}

/// A given penalty turns the choice of a scaling off, which some tables cannot do without.
fn warn_of_scales(matrix: &Matrix, console: &Console, peers: &Peers) -> Result<()> {
    let scale = matrix.entries.evident_scale(peers)?;
    let lines = match scale {
        Scale::Columns => "columns",
        Scale::Both => "rows",
        _ => return Ok(()),
    };
    console.warn(format!(
        "the {lines} differ widely in scale, so the small ones will be fitted badly; \
         give --scale {}, or leave the penalties to be chosen",
        scale.name()
    ));
    Ok(())
}

fn starting_model(saved: &SavedCompletion, matrix: &Matrix, console: &Console) -> Result<Model> {
    let lost = |known: &[String], ids: &[String]| {
        let ids: HashSet<&String> = ids.iter().collect();
        known.iter().filter(|id| !ids.contains(id)).count()
    };
    let (rows, cols) = (
        lost(&saved.row_ids, &matrix.row_ids),
        lost(&saved.col_ids, &matrix.col_ids),
    );
    if (rows, cols) == saved.model.shape() {
        return Err(front::invalid(
            "the model to --resume has no id in common with the data",
        ));
    }
    if rows + cols > 0 {
        console.warn(format!(
            "{rows} rows and {cols} columns of the saved model are not in the data, and are dropped"
        ));
    }
    Ok(saved.aligned_with(matrix))
}

fn solve(args: &Args, inputs: &Inputs, settings: &Settings, console: &Console) -> Result<Fit> {
    let mut progress = console.solving(settings, USUAL_TOLERANCE);
    let mut tuning = |tried, most| console.tuning(tried, most);
    let mut file = None;
    let mut checkpoint = |model: &Model| {
        let file = match &mut file {
            Some(file) => file,
            none => none.insert(CompletionFile::new(&inputs.matrix, model, &settings.peers)?),
        };
        // The disk may have room again by the end, so a failed checkpoint does not stop the solve.
        if let Some(Err(error)) = args.run.model.as_ref().map(|path| file.save(model, path)) {
            console.warn(format!("no checkpoint was made: {error}"));
        }
        Ok(())
    };
    let mut hooks = Hooks::default();
    hooks.start = inputs.start.as_ref();
    hooks.progress = Some(&mut progress);
    hooks.tuning = Some(&mut tuning);
    if let Some(interval) = args.run.checkpoint_every {
        hooks.checkpoint = Some((interval, &mut checkpoint));
    }
    completion::complete_with(inputs.fitted(), &inputs.options, settings, hooks)
}
