//! `mc-bench scaling`: the solvers on more workers than the machine has, simulated.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Subcommand;
use dasyflexa::bench::workload::{Simulated, Workload};
use dasyflexa::front::plot::{Axis, Figure, Panel, Series};
use dasyflexa::front::{self, Console, SolveArgs, grouped};
use dasyflexa::{Result, Settings, Status};
use serde_json::{Value, json};

use crate::bench::check_outputs;
use crate::instance::{Instance, InstanceArgs, parse_count};
use crate::machine::Machine;
use crate::report::object;
use crate::table::{Table, milliseconds, percent};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    problem: Problem,
}

#[derive(Subcommand)]
enum Problem {
    /// Matrix completion, on any matrix that mc-bench takes
    Completion {
        #[command(flatten)]
        common: CommonArgs,
        #[command(flatten)]
        instance: Box<InstanceArgs>,
    },
    /// The paper's LASSO
    Lasso {
        /// Samples
        #[arg(long, value_name = "M", default_value = "15000", value_parser = parse_count)]
        rows: usize,
        /// Features
        #[arg(long, value_name = "N", default_value = "30000", value_parser = parse_count)]
        cols: usize,
        /// The penalty, as a share of the smallest that gives zero
        #[arg(long, value_name = "FRACTION", default_value_t = 0.1, value_parser = front::parse_fraction)]
        alpha_ratio: f64,
        /// Choose the penalty by cross-validation, as `dasyflexa fit` does
        #[arg(long, conflicts_with = "alpha_ratio")]
        validate: bool,
        #[command(flatten)]
        common: CommonArgs,
    },
    /// Elastic-plastic torsion, an obstacle problem on a square grid
    Torsion {
        /// Nodes along each axis
        #[arg(long, value_name = "N", default_value_t = 1000, value_parser = clap::value_parser!(u16).range(1..))]
        side: u16,
        #[command(flatten)]
        common: CommonArgs,
    },
}

#[derive(clap::Args)]
struct CommonArgs {
    /// The numbers of workers to simulate; efficiency is relative to the first
    #[arg(long, value_name = "N,N,...", value_delimiter = ',', value_parser = front::parse_positive)]
    #[arg(default_value = "1,2,4,8,16,32,64,128")]
    threads: Vec<usize>,
    /// The simulated machine's memory bandwidth
    #[arg(long, value_name = "GB/S", default_value_t = 300, value_parser = clap::value_parser!(u32).range(1..))]
    bandwidth: u32,
    /// Run each case this often, and report the run of median time
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..))]
    repeats: u16,
    /// Print one JSON report, and nothing else, on standard output
    #[arg(long)]
    json: bool,
    /// Plot the speed-up, and where the time goes
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// Show no progress
    #[arg(long, short)]
    quiet: bool,
    #[command(flatten)]
    solve: SolveArgs,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let (Problem::Completion { common, .. }
    | Problem::Lasso { common, .. }
    | Problem::Torsion { common, .. }) = &args.problem;
    let mut settings = common
        .solve
        .settings(common.threads.iter().copied().max())?;
    settings.threads = None;
    let console = Console::new(common.quiet);
    match &args.problem {
        Problem::Completion { instance, .. } => {
            if instance.scores_or_resumes() {
                return Err(front::invalid(
                    "scaling takes no --test, --holdout or --resume",
                ));
            }
            check_outputs(&[&common.plot], &[&instance.data])?;
            let mut instance = Instance::load(instance, settings.seed, &console, &settings.peers)?;
            instance.choose_penalties(&settings, &console)?;
            let name = format!(
                "completion of {} entries",
                grouped(instance.entries().len())
            );
            let workload = Workload::completion(instance.entries(), &instance.options);
            study(&name, &workload, common, &settings, &console)
        }
        &Problem::Lasso {
            rows,
            cols,
            alpha_ratio,
            validate,
            ..
        } => {
            check_outputs(&[&common.plot], &[])?;
            let ratio = (!validate).then_some(alpha_ratio);
            let penalty = ratio.map_or("cross-validated".into(), |ratio| {
                format!("alpha ratio {ratio}")
            });
            let name = format!("LASSO, {} × {}, {penalty}", grouped(rows), grouped(cols));
            let workload = Workload::lasso((rows, cols), ratio, settings.seed)?;
            study(&name, &workload, common, &settings, &console)
        }
        &Problem::Torsion { side, .. } => {
            check_outputs(&[&common.plot], &[])?;
            let name = format!("torsion on {side} × {side} nodes");
            study(
                &name,
                &Workload::torsion(side.into()),
                common,
                &settings,
                &console,
            )
        }
    }
}

/// One number of workers.
struct Point {
    workers: usize,
    run: Simulated,
    /// Without the bandwidth limit, and with it.
    seconds: [f64; 2],
    /// On real threads, if the machine has as many CPUs.
    real_seconds: Option<f64>,
}

fn study(
    name: &str,
    workload: &Workload<'_>,
    args: &CommonArgs,
    settings: &Settings,
    console: &Console,
) -> Result<ExitCode> {
    let machine = Machine::describe(settings);
    // The numbers of workers take turns, so that a machine whose speed drifts treats them alike.
    let mut cases: Vec<_> = args
        .threads
        .iter()
        .map(|&workers| Case::new(workers))
        .collect();
    let turns = cases.len() * usize::from(args.repeats);
    for (turn, case) in (0..turns).zip((0..cases.len()).cycle()) {
        let case = &mut cases[case];
        let share = turn as f64 / turns as f64;
        console.show("playing", Some(share), || {
            format!("{} workers", case.workers)
        });
        case.repeat(workload, settings, case.workers <= machine.usable_cpus)?;
    }
    let points = cases
        .into_iter()
        .map(|case| case.median(args.bandwidth))
        .collect();
    console.clear();
    let study = Study {
        name,
        bandwidth: args.bandwidth,
        machine,
        points,
    };
    let plotted = (args.plot.iter()).try_for_each(|path| study.figure().save(path));
    plotted.and(match args.json {
        true => front::print_json(&object(study.json())),
        false => front::print(&study.text()),
    })?;
    let has_diverged = |point: &Point| point.run.report.status == Status::Diverged;
    Ok(u8::from(study.points.iter().any(has_diverged)).into())
}

/// The runs on one number of workers.
struct Case {
    workers: usize,
    runs: Vec<Simulated>,
    real_seconds: Vec<f64>,
}

impl Case {
    fn new(workers: usize) -> Self {
        Self {
            workers,
            runs: Vec::new(),
            real_seconds: Vec::new(),
        }
    }

    fn repeat(
        &mut self,
        workload: &Workload<'_>,
        settings: &Settings,
        is_real_too: bool,
    ) -> Result<()> {
        let mut settings = settings.clone();
        settings.threads = Some(self.workers);
        self.runs.push(workload.simulate(&settings)?);
        if is_real_too {
            let seconds = workload.solve(&settings)?.seconds;
            self.real_seconds.push(seconds.setup + seconds.solve);
        }
        Ok(())
    }

    fn median(mut self, bandwidth: u32) -> Point {
        let unlimited = |run: &Simulated| run.seconds(f64::INFINITY);
        self.runs
            .sort_by(|a, b| unlimited(a).total_cmp(&unlimited(b)));
        self.real_seconds.sort_by(f64::total_cmp);
        let run = self.runs.swap_remove(self.runs.len() / 2);
        Point {
            workers: self.workers,
            seconds: [f64::INFINITY, 1e9 * f64::from(bandwidth)].map(|limit| run.seconds(limit)),
            real_seconds: self.real_seconds.get(self.real_seconds.len() / 2).copied(),
            run,
        }
    }
}

struct Study<'a> {
    name: &'a str,
    bandwidth: u32,
    machine: Machine,
    points: Vec<Point>,
}

const STAGES: [&str; 3] = ["set-up", "updates", "global steps and certificates"];

impl Study<'_> {
    /// Without the bandwidth limit, and with it.
    fn efficiencies(&self, point: &Point) -> [f64; 2] {
        let work = |point: &Point, limit: usize| point.workers as f64 * point.seconds[limit];
        [0, 1].map(|limit| work(&self.points[0], limit) / work(point, limit))
    }

    fn text(&self) -> String {
        let table = Table::new(&self.points)
            .column("workers", |point| point.workers.to_string())
            .column("simulated ms", |point| milliseconds(point.seconds[0]))
            .optional("real ms", |point| point.real_seconds.map(milliseconds))
            .column("efficiency", |point| percent(self.efficiencies(point)[0]))
            .column(&format!("at {} GB/s", self.bandwidth), |point| {
                percent(self.efficiencies(point)[1])
            })
            .column("sweeps", |point| grouped(point.run.report.sweeps))
            .column("set-up ms", |point| {
                milliseconds(point.run.stages[0].seconds)
            })
            .column("updates ms", |point| {
                milliseconds(point.run.stages[1].seconds)
            })
            .column("global ms", |point| {
                milliseconds(point.run.stages[2].seconds)
            })
            .column("serial ms", |point| milliseconds(point.run.serial_seconds))
            .column("waiting", |point| percent(point.run.wait_share))
            .column("delay", |point| point.run.max_delay.to_string())
            .column("status", |point| point.run.report.status.to_string());
        let (machine, name) = (self.machine.summary(), self.name);
        format!("Simulated {name}\nCosts of  {machine}\n\n{}", table.text())
    }

    fn json(&self) -> Value {
        let runs = self.points.iter().map(|point| {
            let (run, [efficiency, limited_efficiency]) = (&point.run, self.efficiencies(point));
            json!({
                "threads": point.workers,
                "status": run.report.status.name(),
                "objective": run.report.objective,
                "sweeps": run.report.sweeps,
                "seconds": {
                    "total": point.seconds[0],
                    "total_at_bandwidth": point.seconds[1],
                    "setup": run.stages[0].seconds,
                    "updates": run.stages[1].seconds,
                    "global_steps_and_certificates": run.stages[2].seconds,
                    "serial": run.serial_seconds,
                },
                "real_seconds": point.real_seconds,
                "efficiency": efficiency,
                "efficiency_at_bandwidth": limited_efficiency,
                "wait_share": run.wait_share,
                "max_delay": run.max_delay,
            })
        });
        json!({
            "simulated": true,
            "problem": self.name,
            "bandwidth_bytes_per_second": 1e9 * f64::from(self.bandwidth),
            "machine": self.machine.json(),
            "runs": runs.collect::<Vec<_>>(),
        })
    }

    fn figure(&self) -> Figure {
        let curve = |label: &str, height: &dyn Fn(&Point) -> Option<f64>| {
            let points = self.points.iter();
            let points = points.filter_map(|point| Some((point.workers as f64, height(point)?)));
            Series::new(label, points.collect())
        };
        let ticks = self.points.iter().map(|point| point.workers as f64);
        let workers = Axis::log("workers").with_ticks(ticks.collect());
        let first = &self.points[0];
        let ideal =
            |point: &Point| Some(first.seconds[0] * first.workers as f64 / point.workers as f64);
        let limited = format!("simulated, at {} GB/s", self.bandwidth);
        let whole = Panel::new("The whole solve", workers.clone(), Axis::log("seconds"))
            .with(curve("ideal", &ideal).guide())
            .with(curve("simulated", &|point| Some(point.seconds[0])).with_markers())
            .with(curve(&limited, &|point| Some(point.seconds[1])).dashed())
            .with(curve("real threads", &|point| point.real_seconds).with_markers());
        let mut parts = Panel::new("Its parts", workers, Axis::log("seconds"));
        for (stage, label) in STAGES.into_iter().enumerate() {
            parts = parts
                .with(curve(label, &|point| Some(point.run.stages[stage].seconds)).with_markers());
        }
        Figure::new(&format!("Simulated {}", self.name), vec![whole, parts])
    }
}
