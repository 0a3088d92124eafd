//! `dasyflexa fold-in`: adds rows to a saved model without retraining it.

use std::path::{Path, PathBuf};

use dasyflexa::front::{self, Console, MatrixArgs, grouped};
use dasyflexa::io::SavedCompletion;
use dasyflexa::{Result, Settings};

const EXAMPLES: &str = "\
Example:
  dasyflexa fold-in model.npz new-users.csv --model larger.npz";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A model saved by `complete`
    #[arg(value_name = "MODEL")]
    from: PathBuf,
    /// All the entries of the rows to add or replace, or - for standard input
    data: PathBuf,
    /// Save the new model; it may replace MODEL
    #[arg(long, value_name = "FILE.npz")]
    model: PathBuf,
    /// Threads [default: the CPUs that this process may use]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// Show no progress and no summary; warnings and errors still show
    #[arg(long, short)]
    quiet: bool,
    #[command(flatten)]
    reading: MatrixArgs,
}

pub fn run(args: &Args) -> Result<()> {
    front::check_outputs(&[&args.model], &[&args.data])?;
    let mut settings = Settings::default();
    settings.threads = args.threads;
    let mut saved = SavedCompletion::load(&args.from)?;
    let (before, console) = (saved.row_ids.len(), Console::new(args.quiet));
    let fitted = add_rows(&mut saved, &args.data, &args.reading, &settings, &console)?.len();
    saved.save(&args.model)?;
    if args.quiet {
        return Ok(());
    }
    let added = saved.row_ids.len() - before;
    let ([added, replaced], path) = ([added, fitted - added].map(grouped), args.model.display());
    front::print(&format!(
        "Rows      {added} added, {replaced} replaced\nSaved     {path}\n"
    ))
}

/// Folds the rows of `data` into `saved`, and returns their indices.
pub fn add_rows(
    saved: &mut SavedCompletion,
    data: &Path,
    reading: &MatrixArgs,
    settings: &Settings,
    console: &Console,
) -> Result<Vec<usize>> {
    let reader = reading.reader(settings.threads, console);
    let matrix = (reader.for_model(saved.model.options().implicit, false)).read(data)?;
    let (rows, ignored) = saved.fold_in(&matrix, settings)?;
    if ignored == matrix.entries.len() {
        let (name, description) = (data.display(), &matrix.description);
        return Err(front::invalid(format!(
            "{name} has none of the model's columns (read as {description})"
        )));
    }
    if ignored > 0 {
        let [ignored, all] = [ignored, matrix.entries.len()].map(grouped);
        console.warn(format!(
            "{ignored} of {all} entries are ignored, since the model does not have their columns"
        ));
    }
    Ok(rows)
}
