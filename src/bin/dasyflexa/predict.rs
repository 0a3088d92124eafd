//! `dasyflexa predict`: a saved model's predictions for a data file.

use std::path::PathBuf;

use dasyflexa::Result;
use dasyflexa::front::{self, Console, MatrixArgs, grouped, shortest};
use dasyflexa::io::{SavedCompletion, SavedRegression};

const EXAMPLES: &str = "\
Examples:
  dasyflexa predict model.npz test.csv --output predictions.csv
  echo 'alice,Heat' | dasyflexa predict model.npz -";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A model saved by `complete` or `fit`
    pub model: PathBuf,
    /// The entries or samples to predict, or - for standard input; values are optional
    pub data: PathBuf,
    /// Keep a completion model's predictions within the range of its training values
    #[arg(long)]
    pub clip: bool,
    #[command(flatten)]
    pub common: CommonArgs,
    #[command(flatten)]
    pub reading: MatrixArgs,
}

/// The options of the commands that turn a model into a table.
#[derive(clap::Args)]
pub struct CommonArgs {
    /// Write the CSV here; - is standard output
    #[arg(long, short, value_name = "FILE.csv", default_value = "-")]
    pub output: PathBuf,
    /// Threads [default: the CPUs that this process may use]
    #[arg(long, value_name = "N", value_parser = front::parse_positive)]
    pub threads: Option<usize>,
    /// Show no progress; warnings and errors still show
    #[arg(long, short)]
    pub quiet: bool,
}

pub fn run(args: &Args) -> Result<()> {
    front::check_outputs(&[&args.common.output], &[&args.model, &args.data])?;
    match SavedRegression::is_in(&args.model)? {
        true if args.clip => Err(front::invalid(
            "--clip is for a model saved by `complete`, but this one is from `fit`",
        )),
        true => crate::fit::predict_samples(args),
        false => predict_entries(args),
    }
}

/// The interval that predictions are kept in.
pub fn limits(saved: &SavedCompletion, clip: bool) -> Result<[f64; 2]> {
    if !clip {
        return Ok([f64::NEG_INFINITY, f64::INFINITY]);
    }
    saved.value_range.ok_or_else(|| {
        front::invalid("--clip needs the range of the training values, which this model lacks; save it again with `complete --resume`")
    })
}

fn predict_entries(args: &Args) -> Result<()> {
    let console = Console::new(args.common.quiet);
    let saved = SavedCompletion::load(&args.model)?;
    let [least, most] = limits(&saved, args.clip)?;
    let pairs = args
        .reading
        .reader(args.common.threads, &console)
        .read_pairs(&args.data)?;
    let (entries, unseen) = pairs.renumbered(&saved.row_ids, &saved.col_ids);
    if unseen > 0 {
        let [unseen, all] = [unseen, entries.len()].map(grouped);
        let basis = if saved.model.options().implicit {
            "as 0"
        } else {
            "from biases alone"
        };
        console.warn(format!(
            "{unseen} of {all} entries have an id that the model has not seen, and are predicted {basis}"
        ));
    }
    let (rows, cols) = (
        front::csv_cells(&pairs.row_ids),
        front::csv_cells(&pairs.col_ids),
    );
    front::write_to(&args.common.output, |out| {
        writeln!(out, "row,col,prediction")?;
        for (pair, (row, col, _)) in pairs.entries.iter().zip(entries.iter()) {
            let prediction = shortest(saved.model.predict(row, col).clamp(least, most));
            writeln!(out, "{},{},{prediction}", rows[pair.0], cols[pair.1])?;
        }
        Ok(())
    })
}
