//! The command-line options that every solving command has.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{Args, ValueEnum};

use super::{Console, check_outputs, invalid, trace_figure, write_trace};
use crate::io::output::is_stream;
use crate::io::{Decimal, ReadOptions, Separator};
use crate::{Method, Peers, Pinning, Report, Result, Settings};

#[derive(Clone, Copy, Debug, ValueEnum)]
enum MethodName {
    /// A better surrogate, and rare global steps
    Tuned,
    /// The paper's split of the data, its surrogate and its step size
    Paper,
}

/// How to solve and when to stop. `--threads` is in [`RunArgs`], since a benchmark takes a list.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Solver")]
pub struct SolveArgs {
    /// The variant of the iteration
    #[arg(long, value_enum, default_value = "tuned")]
    method: MethodName,
    /// Stop at this relative optimality; 0 runs to a limit
    #[arg(long, value_name = "T", allow_negative_numbers = true)]
    pub tol: Option<f64>,
    /// Stop after K sweeps, each as many block updates as there are blocks
    #[arg(long, value_name = "K")]
    pub max_sweeps: Option<u64>,
    /// Stop after solving for this long
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds, allow_negative_numbers = true)]
    pub time_limit: Option<Duration>,
    /// Seed every random choice
    #[arg(long, value_name = "S", default_value_t = 0)]
    pub seed: u64,
    /// Update in fixed phases, so that every run gives the same bits
    #[arg(long)]
    pub deterministic: bool,
    /// Let the operating system place the workers
    #[arg(long)]
    pub no_pin: bool,
    /// Update every block within any B consecutive updates
    #[arg(long, value_name = "B")]
    pub update_bound: Option<u64>,
    /// Read nothing that is more than D updates old
    #[arg(long, value_name = "D")]
    pub delay_bound: Option<u64>,
}

impl SolveArgs {
    /// The settings that the options ask for, checked.
    pub fn settings(&self, threads: Option<usize>) -> Result<Settings> {
        let settings = Settings {
            threads,
            method: match self.method {
                MethodName::Tuned => Method::Tuned,
                MethodName::Paper => Method::Paper,
            },
            tolerance: self.tol,
            max_sweeps: self.max_sweeps,
            time_limit: self.time_limit,
            seed: self.seed,
            deterministic: self.deterministic,
            pinning: match self.no_pin {
                true => Pinning::Off,
                false => Pinning::Inherited,
            },
            update_bound: self.update_bound,
            delay_bound: self.delay_bound,
            ..Settings::default()
        };
        settings.validate()?;
        Ok(settings)
    }
}

/// The options that `complete` and `fit` share.
#[derive(Args, Clone, Debug)]
pub struct RunArgs {
    /// Score the model on this file
    #[arg(
        long,
        value_name = "FILE",
        conflicts_with = "holdout",
        help_heading = "Scoring"
    )]
    pub test: Option<PathBuf>,
    /// Keep this share of the data out of the fit, and score the model on it
    #[arg(long, value_name = "FRACTION", value_parser = parse_fraction, help_heading = "Scoring")]
    pub holdout: Option<f64>,
    /// Save the model, also after Ctrl-C or SIGTERM
    #[arg(long, value_name = "FILE.npz", help_heading = "Output")]
    pub model: Option<PathBuf>,
    /// Save to --model this often while solving
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds, requires = "model", help_heading = "Output")]
    pub checkpoint_every: Option<Duration>,
    /// Print one JSON report, and nothing else, on standard output
    #[arg(long, help_heading = "Output")]
    pub json: bool,
    /// Write the monitor's samples
    #[arg(long, value_name = "FILE.csv", help_heading = "Output")]
    pub trace: Option<PathBuf>,
    /// Plot the monitor's samples
    #[arg(long, value_name = "FILE.svg", help_heading = "Output")]
    pub plot: Option<PathBuf>,
    /// Show no progress and no summary; warnings and errors still show
    #[arg(long, short, help_heading = "Output")]
    pub quiet: bool,
    /// Workers [default: the CPUs that this process may use]
    #[arg(long, value_name = "N", help_heading = "Solver")]
    pub threads: Option<usize>,
    /// Spread the solve over the ranks of mpirun; --threads is then for each rank
    #[arg(long, help_heading = "Solver")]
    pub mpi: bool,
    /// Start from a saved model
    #[arg(long, value_name = "FILE.npz", help_heading = "Solver")]
    pub resume: Option<PathBuf>,
    #[command(flatten)]
    pub solve: SolveArgs,
}

impl RunArgs {
    /// The settings that the options ask for, checked.
    pub fn settings(&self, peers: &Peers) -> Result<Settings> {
        let settings = self.solve.settings(self.threads)?;
        Ok(Settings {
            peers: peers.clone(),
            ..settings
        })
    }

    pub fn console(&self) -> Console {
        Console::new(self.quiet)
    }

    /// Checks, before any work, that `--model`, `--trace`, `--plot` and `more` outputs can be
    /// written, and that none would replace `data`, the test file or another output.
    pub fn check_outputs(&self, data: &Path, more: &[Option<&Path>]) -> Result<()> {
        let own = [&self.model, &self.trace, &self.plot].map(Option::as_deref);
        let outputs: Vec<&Path> = own.iter().chain(more).flatten().copied().collect();
        let inputs: Vec<&Path> = [data].into_iter().chain(self.test.as_deref()).collect();
        let is_stdout = |path: &&Path| path.as_os_str() == "-";
        if own.iter().flatten().any(is_stdout) || (self.json && outputs.iter().any(is_stdout)) {
            return Err(invalid(
                "standard output is taken by the report; name a file instead of '-'",
            ));
        }
        if self.checkpoint_every.is_some() && self.model.as_deref().is_some_and(is_stream) {
            return Err(invalid(
                "each checkpoint replaces the last, so --checkpoint-every needs a --model that is \
                 a file, not a pipe, a device or a descriptor",
            ));
        }
        check_outputs(&outputs, &inputs)?;
        // Only the model may replace the model that the run starts from.
        let others = &outputs[usize::from(self.model.is_some())..];
        (self.resume.iter()).try_for_each(|resume| check_outputs(others, &[resume]))
    }

    /// Writes `--trace` and `--plot`, if they were asked for.
    pub fn write_trace_and_plot(&self, report: &Report, title: &str) -> Result<()> {
        let trace = (self.trace.iter()).try_for_each(|path| write_trace(path, report));
        let plot = (self.plot.iter()).try_for_each(|path| trace_figure(report, title).save(path));
        trace.and(plot)
    }
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum DecimalName {
    Point,
    Comma,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Answer {
    Yes,
    No,
}

/// The options that settle how any delimited table is spelled.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Reading (inferred from the file unless given)")]
pub struct TableArgs {
    /// What stands between cells: one character, tab, space or ::
    #[arg(long, value_name = "SEP", value_parser = parse_separator)]
    separator: Option<Separator>,
    /// The decimal mark
    #[arg(long, value_enum, value_name = "MARK")]
    decimal: Option<DecimalName>,
    /// Whether the table's first line names its columns
    #[arg(long, value_enum, value_name = "ANSWER")]
    header: Option<Answer>,
    /// One more spelling of a gap, such as -999; may be repeated
    #[arg(long, value_name = "CODE", allow_negative_numbers = true)]
    missing: Vec<String>,
    /// The sheet of a workbook: a name, or a number from 1 [default: the first]
    #[arg(long, value_name = "SHEET")]
    sheet: Option<String>,
}

impl TableArgs {
    pub fn read_options(&self, threads: Option<usize>) -> ReadOptions {
        ReadOptions {
            separator: self.separator,
            decimal: self.decimal.map(|name| match name {
                DecimalName::Point => Decimal::Point,
                DecimalName::Comma => Decimal::Comma,
            }),
            header: self.header.map(|answer| answer == Answer::Yes),
            missing: self.missing.clone(),
            sheet: self.sheet.clone(),
            threads,
            ..ReadOptions::default()
        }
    }
}

fn parse_separator(text: &str) -> Result<Separator, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(Separator::Byte(b'\t')),
        b"space" | b" " => Ok(Separator::Spaces),
        b"comma" => Ok(Separator::Byte(b',')),
        b"semicolon" => Ok(Separator::Byte(b';')),
        b"::" => Ok(Separator::DoubleColon),
        &[byte] => Ok(Separator::Byte(byte)),
        _ => Err("it must be one ASCII character, tab, space or ::"),
    }
}

/// A clap parser for a length of time.
pub fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds: &f64| *seconds <= 1e9);
    let duration = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or("it must be a number of seconds from 0 to 1e9")
}

/// A clap parser for a share of the data.
pub fn parse_fraction(text: &str) -> Result<f64, &'static str> {
    let fraction = text.parse().ok().filter(|f: &f64| *f > 0.0 && *f < 1.0);
    fraction.ok_or("it must be a number between 0 and 1, such as 0.1")
}

/// A clap parser for a count that cannot be zero.
pub fn parse_positive(text: &str) -> Result<usize, &'static str> {
    let count = text.parse().ok().filter(|count| *count > 0);
    count.ok_or("it must be a whole number from 1")
}

/// Refuses what the solver would refuse whatever the data, before any is read.
pub fn check_regression_options(options: &crate::regression::Options) -> Result<()> {
    options.validate_each()?;
    options.validate_together()
}
