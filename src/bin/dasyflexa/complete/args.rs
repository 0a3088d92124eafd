//! The arguments of `dasyflexa complete`.

use std::path::PathBuf;

use dasyflexa::front::{self, CompletionArgs, MatrixArgs, RunArgs};

const EXAMPLES: &str = "\
Examples:
  dasyflexa complete table.csv --fill filled.csv
  dasyflexa complete ratings.csv --holdout 0.1 --model model.npz
  dasyflexa complete clicks.csv --model model.npz
  dasyflexa complete log.tsv.gz --columns user,song,plays --implicit
  dasyflexa complete big.mtx --rank 64 --lambda 0.8 --model model.npz --checkpoint-every 600
  dasyflexa complete more-ratings.csv --resume model.npz --model model.npz";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Matrix Market, triplets, pairs or a wide table, gzipped or not; - is standard input
    pub data: PathBuf,
    #[command(flatten)]
    pub model: CompletionArgs,
    /// Write the input table with its gaps filled
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub fill: Option<PathBuf>,
    /// Score an implicit model on test pairs by lists of this length
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = front::parse_positive, help_heading = "Output")]
    pub top: usize,
    #[command(flatten)]
    pub run: RunArgs,
    #[command(flatten)]
    pub reading: MatrixArgs,
}
