//! DAsyFLEXA's LASSO on links with latency and packet loss.

use std::path::Path;

use dasyflexa::Result;
use dasyflexa::bench::paper::{self, Algorithm, Lasso, Run};
use dasyflexa::front::plot::{Axis, Figure, Panel, Series};
use dasyflexa::front::write_file;
use dasyflexa::network::Network;

use super::Args;
use super::compare::{Entrant, mean};
use super::plan::{Budget, LASSO_TARGET};

const LOSSES: [f64; 2] = [0.0, 0.3];
/// In the clocks' units. An agent waits 27.5 on average.
const MOST_LATENCIES: [f64; 6] = [0.0, 25.0, 50.0, 100.0, 200.0, 400.0];
const MOST_REALISATIONS: usize = 3;

pub struct Links {
    pub loss: f64,
    /// Latencies are uniform from zero to this.
    pub most_latency: f64,
    pub entrant: Entrant,
}

impl Links {
    /// The mean of the D that occurred in each run.
    pub fn delay(&self) -> f64 {
        let delay = |run: &Run| run.traffic.max_delay as f64;
        mean(self.entrant.runs.iter().map(delay))
    }

    pub fn iterations(&self) -> f64 {
        self.entrant.end(LASSO_TARGET).iterations
    }
}

pub fn run(args: &Args) -> Result<Vec<Links>> {
    let with_loss = |loss| {
        MOST_LATENCIES.map(|most_latency| Links {
            loss,
            most_latency,
            entrant: Entrant::new(Algorithm::Dasyflexa, Vec::new()),
        })
    };
    let mut all: Vec<_> = LOSSES.into_iter().flat_map(with_loss).collect();
    let limits = args.limits(LASSO_TARGET, Budget::AMPLE.sweeps);
    for (realisation, seed) in args.seeds().take(MOST_REALISATIONS).enumerate() {
        args.note(&format!(
            "Latency and loss: realisation {}",
            realisation + 1
        ));
        let problem = Lasso::generate(args.scale.delayed_lasso(), seed)?;
        for links in &mut all {
            let mut network = Network::default();
            (network.loss, network.latency) = (links.loss, 0.0..=links.most_latency);
            let run = paper::run(&problem, Algorithm::Dasyflexa, &network, limits, seed)?;
            links.entrant.runs.push(run);
        }
    }
    Ok(all)
}

pub fn save(directory: &Path, all: &[Links]) -> Result<()> {
    let panel = |title: &str, label: &str, x: fn(&Links) -> f64| {
        let [x_axis, y_axis] = [label, "iterations to a relative error of 1e-6"]
            .map(|label| Axis::linear(label).including_zero());
        let curves = all.chunk_by(|a, b| a.loss == b.loss).map(|curve| {
            let reached = curve.iter().filter(|links| links.entrant.has_reached());
            let points = reached.map(|links| (x(links), links.iterations()));
            let label = format!("{:.0}% of packets lost", 100.0 * curve[0].loss);
            Series::new(&label, points.collect()).with_markers()
        });
        curves.fold(Panel::new(title, x_axis, y_axis), Panel::with)
    };
    let panels = vec![
        panel(
            "By the delay that occurred",
            "largest delay D, in iterations",
            Links::delay,
        ),
        panel(
            "By the links' latency",
            "largest latency (an agent waits 5 to 50)",
            |links| links.most_latency,
        ),
    ];
    Figure::new("LASSO on slow and lossy links (simulated)", panels)
        .save(&directory.join("delay.svg"))?;

    let mut csv = String::from("loss,largest_latency,max_delay,reached,iterations\n");
    for links in all {
        let (loss, latency, reached) =
            (links.loss, links.most_latency, links.entrant.has_reached());
        let (delay, iterations) = (links.delay(), links.iterations());
        csv += &format!("{loss},{latency},{delay:.0},{reached},{iterations:.0}\n");
    }
    write_file(&directory.join("delay.csv"), &csv)
}
