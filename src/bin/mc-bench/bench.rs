//! The benchmark proper: every case, several times over, and its outputs.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use dasyflexa::bench::bandwidth;
use dasyflexa::completion::Model;
use dasyflexa::front::{self, Console, Signals, SolveArgs};
use dasyflexa::{Peers, Result, Settings, Status};

use crate::instance::{self, Instance, InstanceArgs};
use crate::machine::Machine;
use crate::measure::{Case, Run, Stopwatch};
use crate::perf::Control;
use crate::report::{Line, Results};

#[derive(clap::Args)]
#[group(id = "bench")]
pub struct Args {
    /// The numbers of workers to try [default: 1, 2, 4, ... up to the usable CPUs]
    #[arg(long, value_name = "N,N,...", value_delimiter = ',', value_parser = front::parse_positive)]
    threads: Vec<usize>,
    /// Run each case this often, and report the run of median time
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    repeats: u16,
    /// Time the way to this objective, instead of to the tolerance
    #[arg(long, value_name = "V", value_parser = parse_objective)]
    target_objective: Option<f64>,
    /// Also run with one worker this many times slower, and both ways on the synchronous schedule
    #[arg(long, value_name = "FACTOR", value_parser = parse_factor, conflicts_with = "deterministic")]
    straggler: Option<f64>,
    /// Switch perf on for each solve, through the FIFOs of its --control option
    #[arg(long, value_name = "CONTROL[,ACK]")]
    perf_control: Option<String>,
    /// Let perf and the counters see the set-up too
    #[arg(long)]
    perf_setup: bool,
    /// Spread each solve over the ranks of mpirun; --threads is then for each rank
    #[arg(long, conflicts_with_all = ["straggler", "deterministic", "perf_control", "write_matrix"])]
    mpi: bool,
    /// Do not measure the memory's bandwidth
    #[arg(long)]
    no_bandwidth: bool,
    #[command(flatten)]
    instance: InstanceArgs,
    #[command(flatten)]
    solve: SolveArgs,
    #[command(flatten)]
    output: OutputArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
struct OutputArgs {
    /// Print one JSON report, and nothing else, on standard output
    #[arg(long)]
    json: bool,
    /// Write the monitor's samples of each case's median run
    #[arg(long, value_name = "FILE.csv")]
    trace: Option<PathBuf>,
    /// Plot those samples, and the speed-up
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// Save the last run's model
    #[arg(long, value_name = "FILE.npz")]
    model: Option<PathBuf>,
    /// Write the generated matrix as Matrix Market, and time nothing; - is standard output
    #[arg(long, value_name = "FILE", conflicts_with_all = ["data", "holdout", "json", "trace", "plot", "model"])]
    write_matrix: Option<PathBuf>,
    /// Show no progress
    #[arg(long, short)]
    quiet: bool,
}

fn parse_objective(text: &str) -> Result<f64, &'static str> {
    let objective = text.parse().ok().filter(|v| (0.0..=f64::MAX).contains(v));
    objective.ok_or("it must be a finite number that is not negative")
}

fn parse_factor(text: &str) -> Result<f64, &'static str> {
    let factor = text.parse().ok().filter(|f| (1.0..=1e3).contains(f));
    factor.ok_or("it must be a number from 1 to 1000")
}

/// Refuses outputs that cannot be written, or would get in the way of an input or the report.
pub fn check_outputs(outputs: &[&Option<PathBuf>], inputs: &[&Option<PathBuf>]) -> Result<()> {
    let [outputs, inputs] = [outputs, inputs].map(|paths| {
        let given = paths.iter().filter_map(|path| path.as_deref());
        given.collect::<Vec<_>>()
    });
    if outputs.contains(&Path::new("-")) {
        return Err(front::invalid(
            "the report takes standard output; name a file, not '-'",
        ));
    }
    front::check_outputs(&outputs, &inputs)
}

impl Args {
    fn cases(&self, usable_cpus: usize) -> Vec<Case> {
        let mut threads = self.threads.clone();
        if threads.is_empty() {
            threads.extend(
                (0..)
                    .map(|power| 1 << power)
                    .take_while(|&n| n < usable_cpus),
            );
            threads.push(usable_cpus);
        }
        let kinds = match self.straggler {
            None => vec![(self.solve.deterministic, None)],
            slow => vec![(false, None), (false, slow), (true, None), (true, slow)],
        };
        let cases_of = |threads| {
            kinds.iter().map(move |&(is_synchronous, straggler)| Case {
                threads,
                is_synchronous,
                straggler,
            })
        };
        threads.into_iter().flat_map(cases_of).collect()
    }
}

pub fn run(args: &Args) -> Result<ExitCode> {
    front::on_ranks(args.mpi, |peers| run_on(args, peers))
}

fn run_on(args: &Args, peers: &Peers) -> Result<ExitCode> {
    let (output, source) = (&args.output, &args.instance);
    let mut settings = args.solve.settings(args.threads.iter().copied().max())?;
    if let Some(path) = &output.write_matrix {
        front::check_outputs(&[path], &[])?;
        instance::write_matrix(source, settings.seed, path)?;
        return Ok(ExitCode::SUCCESS);
    }
    if peers.rank() == 0 {
        check_outputs(
            &[&output.trace, &output.plot, &output.model],
            &[&source.data, &source.test, &source.resume],
        )?;
    }
    settings.peers = peers.clone();
    let mut stopwatch = Stopwatch {
        target_objective: args.target_objective,
        control: args
            .perf_control
            .as_deref()
            .map(Control::open)
            .transpose()?,
        includes_setup: args.perf_setup,
    };
    let console = Console::new(output.quiet);
    if cfg!(debug_assertions) {
        console.warn("this is a debug build, so its times mean little; build with --release");
    }
    let mut instance = Instance::load(source, settings.seed, &console, peers)?;
    let signals = Signals::catch()?;
    settings.cancel = signals.token();
    settings.threads = None;
    let machine = Machine::describe(&settings);

    let cases = args.cases(front::cpus_per_rank(&settings)?);
    let timed = (instance.choose_penalties(&settings, &console))
        .and_then(|()| time_cases(args, &cases, &instance, &settings, &mut stopwatch, &console));
    console.clear();
    let (runs, model) = timed?;
    let mut lines: Vec<Line> = Vec::new();
    for (case, runs) in cases.into_iter().zip(runs) {
        let bandwidth = match lines.last() {
            _ if args.no_bandwidth || args.mpi || settings.cancel.is_cancelled() => None,
            Some(last) if last.case.threads == case.threads => last.bandwidth,
            _ => {
                let readers = case.threads.min(machine.usable_cpus);
                let measured =
                    bandwidth::read_bandwidth(&settings, readers, machine.uncached_bytes());
                measured.inspect_err(|error| console.warn(error)).ok()
            }
        };
        lines.extend(Line::new(case, runs, bandwidth));
    }
    let results = Results {
        machine: &machine,
        instance: &instance,
        method: settings.method,
        target_objective: args.target_objective,
        lines,
    };

    // One output that fails must not cost the user the others.
    let status = results.worst_status();
    let saved = (output.model.as_ref().zip(model))
        .filter(|_| status != Status::Diverged)
        .map_or(Ok(()), |(path, model)| instance.save(model, path, peers));
    if peers.rank() > 0 {
        return saved.map(|()| signals.exit_code(status));
    }
    let traced = (output.trace.iter()).try_for_each(|path| results.write_trace(path));
    let plotted = (output.plot.iter()).try_for_each(|path| results.figure().save(path));
    let printed = match output.json {
        true => front::print_json(&results.json()),
        false => front::print(&results.text()),
    };
    saved.and(traced).and(plotted).and(printed)?;
    Ok(signals.exit_code(status))
}

/// Each case's runs, and the last model. The cases take turns, so that a machine whose speed
/// drifts treats them alike.
fn time_cases(
    args: &Args,
    cases: &[Case],
    instance: &Instance,
    settings: &Settings,
    stopwatch: &mut Stopwatch,
    console: &Console,
) -> Result<(Vec<Vec<Run>>, Option<Model>)> {
    let mut runs: Vec<Vec<Run>> = cases.iter().map(|_| Vec::new()).collect();
    let total = cases.len() * usize::from(args.repeats);
    for done in 0..total {
        let (case, runs_of_case) = (cases[done % cases.len()], &mut runs[done % cases.len()]);
        console.show("timing", Some(done as f64 / total as f64), || {
            format!("run {} of {total}", done + 1)
        });
        let mut settings = case.settings(settings);
        if args.target_objective.is_some() {
            settings.tolerance.get_or_insert(0.0);
        }
        let (run, model) = stopwatch.time(instance, &settings)?;
        // A run that was cut short would spoil the median of those that were not.
        if run.report.status != Status::Interrupted || runs_of_case.is_empty() {
            runs_of_case.push(run);
        }
        if front::total(settings.cancel.is_cancelled().into(), &settings.peers)? > 0
            || done + 1 == total
        {
            return Ok((runs, Some(model)));
        }
    }
    Ok((runs, None))
}
