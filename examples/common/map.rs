//! A planar pose graph as a problem for the solver.

use std::f64::consts::TAU;

use dasyflexa::graph::builder::{Builder, Built, Dual, Term};

use super::poses::PoseGraph;

/// A block for each pose, and a term for each edge: where its second pose is, as seen from where
/// the measurement puts it.
pub fn describe(graph: &PoseGraph) -> dasyflexa::Result<Built<'static>> {
    let mut builder = Builder::new();
    for pose in &graph.poses {
        builder.add_block(pose)?;
    }
    for &pose in &graph.fixed {
        builder.fix(pose)?;
    }
    for edge in &graph.edges {
        let [ahead, aside, turn] = edge.measured;
        let misfit = move |[x, y, heading, to_x, to_y, to_heading]: [Dual<6>; 6]| {
            let (dx, dy) = unturn(heading, to_x - x, to_y - y);
            let (dx, dy) = unturn(turn.into(), dx - ahead, dy - aside);
            let angle = to_heading - heading - turn;
            [dx, dy, angle - TAU * (angle.value() / TAU).round()]
        };
        let term = Term::residuals(misfit).with_information(&edge.information);
        builder.add_term(&edge.ends, term)?;
    }
    Ok(builder.build())
}

fn unturn(angle: Dual<6>, x: Dual<6>, y: Dual<6>) -> (Dual<6>, Dual<6>) {
    let (sin, cos) = angle.sin_cos();
    (cos * x + sin * y, cos * y - sin * x)
}
