//! What the two programs share. It is not a stable interface.

mod axis;
mod completion_args;
mod fill;
mod launcher;
mod matrix_file;
mod options;
mod output;
pub mod plot;
mod process;
mod progress;
mod ranks;
mod report;

pub use crate::io::samples::plan::ColumnChoices;
pub use completion_args::CompletionArgs;
pub use fill::{Filled, check_fillable, fill};
pub use matrix_file::{KeptFile, MatrixArgs, MatrixReader};
pub use options::{
    RunArgs, SolveArgs, TableArgs, check_regression_options, parse_fraction, parse_positive,
    parse_seconds,
};
use output::is_formula;
pub use output::{
    check_outputs, csv_cells, csv_text, grouped, print, print_json, shortest, significant,
    write_file, write_to,
};
pub use process::{Signals, invalid, run_main};
pub use progress::Console;
pub use ranks::{
    Census, CompletionFile, check_shared_input, cpus_per_rank, on_ranks, read_own_samples, rmse,
    share_of, total,
};
pub use report::{Json, describe_ranks, describe_solve, report_json, trace_figure, write_trace};
