//! Elastic-plastic torsion, as MINPACK-2 poses it: an obstacle problem on a square grid.

use crate::graph::{Failure, Problem};
use crate::penalty::{Penalty, Set};

const TWIST: f64 = 5.0;

/// The interior nodes of the unit square, `side` along each axis. The boundary is held at zero.
pub(super) struct Torsion {
    pub side: usize,
}

impl Torsion {
    fn spacing(&self) -> f64 {
        1.0 / (self.side + 1) as f64
    }

    fn place(&self, node: usize) -> [usize; 2] {
        [node % self.side, node / self.side]
    }

    fn distance_to_boundary(&self, node: usize) -> f64 {
        let [across, up] = self.place(node).map(|at| (at + 1).min(self.side - at));
        self.spacing() * across.min(up) as f64
    }
}

impl Problem for Torsion {
    fn agents(&self) -> usize {
        self.side * self.side
    }

    fn block_size(&self, _: usize) -> usize {
        1
    }

    fn neighbours(&self, node: usize) -> Vec<usize> {
        let axes = self.place(node).into_iter().zip([1, self.side]);
        let ahead = axes.filter(|&(at, _)| at + 1 < self.side);
        ahead.map(|(_, stride)| node + stride).collect()
    }

    fn penalty(&self, node: usize) -> Penalty {
        let bound = self.distance_to_boundary(node);
        Set::interval(-bound, bound).into()
    }

    fn start(&self, node: usize, x: &mut [f64]) {
        x[0] = self.distance_to_boundary(node);
    }

    fn evaluate(&self, node: usize, x: &[f64], gradient: &mut [f64]) -> Result<f64, Failure> {
        let to_boundary = |at: usize| f64::from(u8::from(at == 0) + u8::from(at + 1 == self.side));
        let anchors: f64 = self.place(node).map(to_boundary).iter().sum();
        let load = TWIST * self.spacing().powi(2);
        let mut value = (0.5 * anchors * x[0] - load) * x[0];
        gradient[0] = anchors * x[0] - load;
        for k in 1..x.len() {
            let jump = x[0] - x[k];
            value += 0.5 * jump * jump;
            gradient[0] += jump;
            gradient[k] = -jump;
        }
        Ok(value)
    }
}
