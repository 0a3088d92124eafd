//! `dasyflexa recommend`: the best unseen columns for each row, or those most like a column.

use std::io;
use std::path::PathBuf;

use dasyflexa::front::{self, Console, MatrixArgs, shortest};
use dasyflexa::io::SavedCompletion;
use dasyflexa::{Result, Settings};

use crate::fold_in::add_rows;
use crate::predict::{CommonArgs, limits};

/// Lists are made and written about this many recommendations at a time, to bound the memory.
const BATCH: usize = 1 << 20;
const LEAST_BATCH_ROWS: usize = 256;

const EXAMPLES: &str = "\
Examples:
  dasyflexa recommend model.npz --top 10 --output top10.csv
  dasyflexa recommend model.npz --top 5 --row alice --row bob
  dasyflexa recommend model.npz --top 5 --fold-in new-users.csv
  dasyflexa recommend model.npz --top 5 --like Alien";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A model saved by `complete`
    model: PathBuf,
    /// How many columns to give each row
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = front::parse_positive)]
    top: usize,
    /// Only for this row; may be repeated. An implicit model gives an unknown row the most popular columns
    #[arg(long, value_name = "ID", allow_negative_numbers = true)]
    row: Vec<String>,
    /// Only for the rows of this file, fitted to the model's columns first
    #[arg(long, value_name = "DATA", conflicts_with = "row")]
    fold_in: Option<PathBuf>,
    /// In place of rows, list the columns most like this one; may be repeated
    #[arg(long, value_name = "ID", allow_negative_numbers = true, conflicts_with_all = ["row", "fold_in", "include_seen", "clip"])]
    like: Vec<String>,
    /// Also rank the columns that a row already has
    #[arg(long)]
    include_seen: bool,
    /// Keep the predictions within the range of the training values; the order stays
    #[arg(long)]
    clip: bool,
    #[command(flatten)]
    common: CommonArgs,
    #[command(flatten)]
    reading: MatrixArgs,
}

pub fn run(args: &Args) -> Result<()> {
    let inputs: Vec<_> = [&*args.model]
        .into_iter()
        .chain(args.fold_in.as_deref())
        .collect();
    front::check_outputs(&[&args.common.output], &inputs)?;
    let console = Console::new(args.common.quiet);
    let mut settings = Settings::default();
    settings.threads = args.common.threads;
    let mut saved = SavedCompletion::load(&args.model)?;
    if !args.like.is_empty() {
        return write_similar(args, &saved, &settings);
    }
    let [least, most] = limits(&saved, args.clip)?;
    let rows = match &args.fold_in {
        Some(data) => add_rows(&mut saved, data, &args.reading, &settings, &console)?,
        None if args.row.is_empty() => (0..saved.row_ids.len()).collect(),
        None => args
            .row
            .iter()
            .map(|id| find_row(&mut saved, id, &console))
            .collect::<Result<_>>()?,
    };
    let (seen, cols) = (
        (!args.include_seen).then_some(&saved.seen),
        front::csv_cells(&saved.col_ids),
    );
    let batch_rows = (BATCH / args.top.min(cols.len().max(1))).max(LEAST_BATCH_ROWS);
    front::write_to(&args.common.output, |out| {
        writeln!(out, "row,rank,col,prediction")?;
        for (done, batch) in rows.chunks(batch_rows).enumerate() {
            if args.common.output.as_os_str() != "-" {
                let share = (done * batch_rows) as f64 / rows.len() as f64;
                console.show("ranking", Some(share), String::new);
            }
            let lists = saved.model.recommend(batch, args.top, seen, &settings);
            for (&row, list) in batch.iter().zip(lists.map_err(io::Error::other)?) {
                let row = front::csv_text(&saved.row_ids[row], ",");
                for (rank, best) in (1..).zip(list) {
                    writeln!(
                        out,
                        "{row},{rank},{},{}",
                        cols[best.col],
                        shortest(best.prediction.clamp(least, most))
                    )?;
                }
            }
        }
        Ok(())
    })
}

/// An implicit model takes an unknown id as a row past its last.
fn find_row(saved: &mut SavedCompletion, id: &str, console: &Console) -> Result<usize> {
    if let Some(row) = saved.row_ids.iter().position(|known| known == id) {
        return Ok(row);
    }
    if !saved.model.options().implicit {
        return Err(front::invalid(format!(
            "the model has no row '{id}'; for new rows, see --fold-in"
        )));
    }
    console.warn(format!("the model has no row '{id}', so it gets the most popular columns; for a new row with pairs, see --fold-in"));
    saved.row_ids.push(id.into());
    Ok(saved.row_ids.len() - 1)
}

fn write_similar(args: &Args, saved: &SavedCompletion, settings: &Settings) -> Result<()> {
    let find = |id: &String| {
        let col = saved.col_ids.iter().position(|known| known == id);
        col.ok_or_else(|| front::invalid(format!("the model has no column '{id}'")))
    };
    let cols = args.like.iter().map(find).collect::<Result<Vec<_>>>()?;
    let (lists, ids) = (
        saved.model.similar(&cols, args.top, settings)?,
        front::csv_cells(&saved.col_ids),
    );
    front::write_to(&args.common.output, |out| {
        writeln!(out, "like,rank,col,similarity")?;
        for (&col, list) in cols.iter().zip(&lists) {
            for (rank, best) in (1..).zip(list) {
                writeln!(
                    out,
                    "{},{rank},{},{}",
                    ids[col],
                    ids[best.col],
                    shortest(best.prediction)
                )?;
            }
        }
        Ok(())
    })
}
