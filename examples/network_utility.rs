//! Shares the germany50 backbone among its 662 demands: maximises Σ demand·ln(rate), less a
//! congestion cost on each link. The answer is checked by the optimality conditions.
//!
//!     cargo run --release --example network_utility [-- --svg FILE]
//!
//! The network is from SNDlib (see data/germany50.LICENSE). It has no capacities: ours is made up.

mod common;

use common::{Outcome, check, summarise, svg, table};
use dasyflexa::Settings;
use dasyflexa::graph::builder::{Builder, Built, Dual, Term};
use dasyflexa::graph::{self, Options};
use dasyflexa::penalty::Set;

/// A link that carries y costs (CAPACITY/4)·(y/CAPACITY)⁴.
const CAPACITY: f64 = 100.0;
/// Each flow gets between these multiples of its demand.
const SHARES: [f64; 2] = [0.01, 2.0];

/// A block for each flow's rate, a term for its utility, and a term for each link's cost.
fn describe(demands: &[f64], paths: &[Vec<usize>], links: usize) -> Outcome<Built<'static>> {
    let (mut builder, mut flows_on_link) = (Builder::new(), vec![Vec::new(); links]);
    for (&demand, path) in demands.iter().zip(paths) {
        let [least, most] = SHARES.map(|share| share * demand);
        let flow = builder.add_block(&[least])?;
        builder.set_penalty(flow, Set::interval(least, most))?;
        builder.add_term(
            &[flow],
            Term::plain(move |[rate]: [Dual<1>; 1]| -demand * rate.ln()),
        )?;
        path.iter().for_each(|&link| flows_on_link[link].push(flow));
    }
    // The number of inputs is not known in advance here, so the gradient is written out.
    for flows in flows_on_link.iter().filter(|flows| !flows.is_empty()) {
        let cost = Term::plain_with_gradient(flows.len(), |rates, gradient| {
            let load = rates.iter().sum::<f64>() / CAPACITY;
            gradient.fill(load.powi(3));
            Ok(0.25 * CAPACITY * load.powi(4))
        });
        builder.add_term(flows, cost)?;
    }
    Ok(builder.build())
}

/// The links of a shortest path, by Bellman and Ford's method.
fn route(nodes: usize, links: &[[f64; 3]], from: usize, mut to: usize) -> Vec<usize> {
    let (mut distances, mut last_hops) = (vec![f64::INFINITY; nodes], vec![(0, 0); nodes]);
    distances[from] = 0.0;
    for (link, &[a, b, length]) in links.iter().enumerate().cycle().take(nodes * links.len()) {
        for (a, b) in [(a as usize, b as usize), (b as usize, a as usize)] {
            if distances[a] + length < distances[b] {
                (distances[b], last_hops[b]) = (distances[a] + length, (a, link));
            }
        }
    }
    let mut path = Vec::new();
    while to != from {
        path.push(last_hops[to].1);
        to = last_hops[to].0;
    }
    path
}

fn main() -> Outcome {
    let (_, svg_path) = svg::arguments(0)?;
    let nodes = table::<2>(include_str!("data/germany50-nodes.csv"))?;
    let links = table::<3>(include_str!("data/germany50-links.csv"))?;
    let flows = table::<3>(include_str!("data/germany50-demands.csv"))?;
    let path_of =
        |&[from, to, _]: &[f64; 3]| route(nodes.len(), &links, from as usize, to as usize);
    let paths: Vec<_> = flows.iter().map(path_of).collect();
    let demands: Vec<_> = flows.iter().map(|flow| flow[2]).collect();
    let backbone = describe(&demands, &paths, links.len())?;
    println!("{} flows on {} links", flows.len(), links.len());

    let solution = graph::solve(&backbone, &Options::default(), &Settings::default())?;
    summarise(&solution)?;
    let rates = &solution.point;
    let mut loads = vec![0.0; links.len()];
    for (path, rate) in paths.iter().zip(rates) {
        path.iter().for_each(|&link| loads[link] += rate / CAPACITY);
    }
    // At the optimum each flow takes demand/price, as far as its bounds allow.
    let (mut worst, mut capped) = (0.0_f64, 0);
    for ((path, rate), demand) in paths.iter().zip(rates).zip(&demands) {
        let price: f64 = path.iter().map(|&link| loads[link].powi(3)).sum();
        let wanted = demand * price.recip().clamp(SHARES[0], SHARES[1]);
        worst = worst.max((rate / wanted - 1.0).abs());
        capped += usize::from(*rate == SHARES[1] * demand);
    }
    println!(
        "carried {:.0} for a demand of {:.0}; {capped} flows are at their cap; the busiest link is at {:.0}%",
        rates.iter().sum::<f64>(),
        demands.iter().sum::<f64>(),
        100.0 * loads.iter().copied().fold(0.0, f64::max)
    );

    if let Some(path) = svg_path {
        // At Germany's latitude a degree of longitude is 0.63 of one of latitude.
        let place = |node: usize| [0.63 * nodes[node][0], nodes[node][1]];
        let mut drawing = svg::Drawing::default();
        for (&[a, b, _], &load) in links.iter().zip(&loads) {
            let colour = if load > 0.8 { "#d55e00" } else { "#0072b2" };
            drawing.line(
                place(a as usize),
                place(b as usize),
                colour,
                0.5 + 7.0 * load,
            );
        }
        (0..nodes.len()).for_each(|node| drawing.dot(place(node), "black", 10.0));
        drawing.save(
            &path,
            "germany50: width shows a link's load, and red a load above 80%",
        )?;
    }
    check("largest relative violation of optimality", worst, 1e-6)
}
