//! `mc-bench paper`: the paper's experiments against its rivals, on a simulated network.

mod compare;
mod delay;
mod figures;
mod plan;
mod report;
mod tuning;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::ValueEnum;
use dasyflexa::Result;
use dasyflexa::bench::paper::Limits;
use dasyflexa::front::{self, parse_positive, parse_seconds};

use plan::Scale;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Part {
    Lasso,
    Completion,
    /// DAsyFLEXA on links with latency and packet loss
    Delay,
}

#[derive(clap::Args)]
pub struct Args {
    /// The size of the problems
    #[arg(long, value_enum, default_value = "small")]
    scale: Scale,
    /// Run only these parts
    #[arg(long, value_enum, value_delimiter = ',', value_name = "PARTS")]
    only: Vec<Part>,
    /// LASSO instances to average over [default: 3 small, 10 full]
    #[arg(long, value_name = "R", value_parser = parse_positive)]
    realisations: Option<usize>,
    /// Stop each run after this many sweeps, of one iteration for each agent [default: by experiment]
    #[arg(long, value_name = "K", value_parser = parse_positive)]
    max_sweeps: Option<usize>,
    /// Also stop each run after this much CPU time
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds)]
    budget: Option<Duration>,
    /// Seeds the instances, the clocks and the links
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
    /// The directory for the figures and their CSV
    #[arg(long, value_name = "DIR", default_value = "paper-figures")]
    out: PathBuf,
    /// Print one JSON report in place of the tables
    #[arg(long)]
    json: bool,
    /// Show no progress
    #[arg(long, short)]
    quiet: bool,
}

impl Args {
    fn has(&self, part: Part) -> bool {
        self.only.is_empty() || self.only.contains(&part)
    }

    fn seeds(&self) -> impl Iterator<Item = u64> {
        let count = self.realisations.unwrap_or(self.scale.realisations());
        (0..count as u64).map(|realisation| self.seed.wrapping_add(realisation))
    }

    fn limits(&self, target: f64, default_sweeps: u64) -> Limits {
        Limits {
            target,
            sweeps: self.max_sweeps.map_or(default_sweeps, |most| most as u64),
            seconds: self.budget.map_or(f64::INFINITY, |most| most.as_secs_f64()),
        }
    }

    fn note(&self, progress: &str) {
        use std::io::Write;
        if !self.quiet {
            // The results are worth more than a line of progress.
            let _ = writeln!(std::io::stderr(), "{progress}");
        }
    }
}

pub fn run(args: &Args) -> Result<ExitCode> {
    std::fs::create_dir_all(&args.out).map_err(|cause| {
        let place = args.out.display();
        front::invalid(format!("{place}: cannot make the directory: {cause}"))
    })?;
    front::check_outputs(&[&args.out.join("lasso.csv")], &[])?;

    let mut comparisons = Vec::new();
    for (part, experiments) in [
        (Part::Lasso, args.scale.lasso()),
        (Part::Completion, args.scale.completion()),
    ] {
        if args.has(part) {
            let results = compare::run(args, experiments)?;
            figures::save(&args.out, &results)?;
            comparisons.extend(results);
        }
    }
    let mut delays = Vec::new();
    if args.has(Part::Delay) {
        delays = delay::run(args)?;
        delay::save(&args.out, &delays)?;
    }
    if args.json {
        front::print_json(&report::json(args, &comparisons, &delays))?;
    } else {
        front::print(&report::text(args, &comparisons, &delays))?;
    }
    Ok(ExitCode::SUCCESS)
}
