//! The `dasyflexa` command.

mod complete;
mod fit;
mod fold_in;
mod predict;
mod recommend;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use dasyflexa::front;

const EXAMPLES: &str = "\
Examples:
  dasyflexa complete table.csv --fill filled.csv
  dasyflexa complete ratings.csv --model model.npz
  dasyflexa recommend model.npz --top 10

Exit status: 0 for a usable result, 1 if the run failed, 2 for bad arguments or input,
128 + the signal after an interruption.";

/// Lock-free asynchronous solver for matrix completion and sparse regression
#[derive(Parser)]
#[command(name = "dasyflexa", version, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Fit a low-rank model to a partly observed matrix
    Complete(Box<complete::Args>),
    /// Fit a sparse linear or logistic model: LASSO, elastic net or group LASSO
    Fit(Box<fit::Args>),
    /// Write a saved model's prediction for each entry or sample of a file, as CSV
    Predict(predict::Args),
    /// Write the best unseen columns for each row, as CSV
    Recommend(recommend::Args),
    /// Add rows to a completion model without retraining it
    FoldIn(fold_in::Args),
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  source <(dasyflexa completions bash)")]
    Completions {
        /// The shell to complete for
        shell: clap_complete::Shell,
    },
}

fn main() -> ExitCode {
    let succeed = |()| ExitCode::SUCCESS;
    front::run_main(|| match Cli::parse().command {
        Command::Complete(args) => {
            front::on_ranks(args.run.mpi, |peers| complete::run(&args, peers))
        }
        Command::Fit(args) => front::on_ranks(args.run.mpi, |peers| fit::run(&args, peers)),
        Command::Predict(args) => predict::run(&args).map(succeed),
        Command::Recommend(args) => recommend::run(&args).map(succeed),
        Command::FoldIn(args) => fold_in::run(&args).map(succeed),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "dasyflexa", &mut script);
            front::print(&String::from_utf8_lossy(&script)).map(succeed)
        }
    })
}
