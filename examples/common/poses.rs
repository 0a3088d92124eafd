//! Planar pose graphs, and the `.g2o` files that hold them.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::Write;

use dasyflexa::graph::builder::{Builder, Dual, Term};

use super::Outcome;

/// x, y and heading.
pub type Pose = [f64; 3];

/// A measurement of the second pose as seen from the first.
#[derive(Clone)]
pub struct Edge {
    pub ends: [usize; 2],
    pub measured: Pose,
    pub information: [f64; 9],
}

#[derive(Clone, Default)]
pub struct PoseGraph {
    pub poses: Vec<Pose>,
    pub edges: Vec<Edge>,
    pub fixed: Vec<usize>,
    /// What the file calls each pose.
    pub ids: Vec<u64>,
}

/// The pose `to` as seen from the pose `from`.
pub fn relative(from: Pose, to: Pose) -> Pose {
    let ((sin, cos), dx, dy) = (from[2].sin_cos(), to[0] - from[0], to[1] - from[1]);
    [cos * dx + sin * dy, cos * dy - sin * dx, to[2] - from[2]]
}

/// The pose that is seen as `step` from the pose `from`.
pub fn compose(from: Pose, step: Pose) -> Pose {
    relative(relative(from, [0.0; 3]), step)
}

/// A line's `IDS` ids, and then its `NUMBERS` numbers.
fn fields<const IDS: usize, const NUMBERS: usize>(
    words: &[&str],
) -> Outcome<([u64; IDS], [f64; NUMBERS])> {
    if words.len() != IDS + NUMBERS {
        return Err(format!("it has {} values, but needs {}", words.len(), IDS + NUMBERS).into());
    }
    let (mut ids, mut numbers) = ([0; IDS], [0.0; NUMBERS]);
    for (id, word) in ids.iter_mut().zip(words) {
        *id = word.parse().map_err(|_| format!("{word:?} is not an id"))?;
    }
    for (number, word) in numbers.iter_mut().zip(&words[IDS..]) {
        let finite = word.parse().ok().filter(|x: &f64| x.is_finite());
        *number = finite.ok_or_else(|| format!("{word:?} is not a finite number"))?;
    }
    Ok((ids, numbers))
}

/// The builder would refuse the same, but it cannot name the line.
fn check_information(matrix: &[f64; 9]) -> Outcome {
    let mut builder = Builder::new();
    let term = Term::residuals(|x: [Dual<3>; 3]| x).with_information(matrix);
    let pose = builder.add_block(&[0.0; 3])?;
    builder
        .add_term(&[pose], term)
        .map_err(|_| "its information matrix is not positive semidefinite")?;
    Ok(())
}

impl PoseGraph {
    /// Reads `VERTEX_SE2`, `EDGE_SE2` and `FIX` lines. With no `FIX`, the lowest id is fixed. With
    /// no vertices, the poses start from odometry.
    pub fn parse(text: &str) -> Outcome<Self> {
        let (mut vertices, mut edges, mut fixed) = (BTreeMap::new(), Vec::new(), Vec::new());
        let text = text
            .trim_start_matches('\u{feff}')
            .replace("\r\n", "\n")
            .replace('\r', "\n");
        for (number, line) in (1..).zip(text.lines()) {
            let words: Vec<_> = line
                .split_whitespace()
                .take_while(|word| !word.starts_with('#'))
                .collect();
            let mut read = || -> Outcome {
                match words.split_first() {
                    Some((&"VERTEX_SE2", rest)) => {
                        let ([id], pose) = fields(rest)?;
                        if vertices.insert(id, pose).is_some() {
                            return Err(format!("pose {id} has a vertex already").into());
                        }
                    }
                    Some((&"EDGE_SE2", rest)) => match fields::<2, 9>(rest)? {
                        ([from, to], _) if from == to => {
                            return Err("it joins a pose to itself".into());
                        }
                        (ends, numbers @ [.., a, b, c, d, e, f]) => {
                            let information = [a, b, c, b, d, e, c, e, f];
                            check_information(&information)?;
                            edges.push((number, ends, numbers, information));
                        }
                    },
                    Some((&"FIX", rest)) => {
                        for word in rest {
                            fixed.push((number, fields::<1, 0>(&[word])?.0[0]));
                        }
                    }
                    Some((tag, _)) => {
                        return Err(format!("{tag:?} is not VERTEX_SE2, EDGE_SE2 or FIX").into());
                    }
                    None => {}
                }
                Ok(())
            };
            read().map_err(|cause| format!("line {number}: {cause}"))?;
        }
        if edges.is_empty() {
            return Err("there is no EDGE_SE2 line".into());
        }
        let has_vertices = !vertices.is_empty();
        if !has_vertices {
            vertices.extend(
                edges
                    .iter()
                    .flat_map(|edge| edge.1)
                    .map(|id| (id, [0.0; 3])),
            );
        }
        let mut graph = Self::default();
        (graph.ids, graph.poses) = vertices.into_iter().unzip();
        let find = |number: usize, id: u64| {
            (graph.ids.binary_search(&id))
                .map_err(|_| format!("line {number}: there is no pose {id}"))
        };
        for (number, [from, to], [x, y, turn, ..], information) in edges {
            graph.edges.push(Edge {
                ends: [find(number, from)?, find(number, to)?],
                measured: [x, y, turn],
                information,
            });
        }
        for (number, id) in fixed {
            graph.fixed.push(find(number, id)?);
        }
        if graph.fixed.is_empty() {
            graph.fixed.push(0);
        }
        if !has_vertices {
            graph.follow_odometry();
        }
        Ok(graph)
    }

    /// Places each pose by an edge from one that has been placed, consecutive poses first.
    fn follow_odometry(&mut self) {
        let mut steps = vec![Vec::new(); self.poses.len()];
        for &Edge {
            ends: [from, to],
            measured,
            ..
        } in &self.edges
        {
            steps[from].push((to, measured));
            steps[to].push((from, relative(measured, [0.0; 3])));
        }
        let mut is_placed = vec![false; steps.len()];
        let mut waiting = VecDeque::new();
        for root in 0..steps.len() {
            waiting.push_back((root, [0.0; 3]));
            while let Some((pose, place)) = waiting.pop_front() {
                if std::mem::replace(&mut is_placed[pose], true) {
                    continue;
                }
                self.poses[pose] = place;
                for &(next, step) in &steps[pose] {
                    match next.abs_diff(pose) {
                        1 => waiting.push_front((next, compose(place, step))),
                        _ => waiting.push_back((next, compose(place, step))),
                    }
                }
            }
        }
    }

    pub fn to_g2o(&self) -> Outcome<String> {
        let mut text = String::new();
        for (id, [x, y, heading]) in self.ids.iter().zip(&self.poses) {
            writeln!(text, "VERTEX_SE2 {id} {x} {y} {heading}")?;
        }
        for &pose in &self.fixed {
            writeln!(text, "FIX {}", self.ids[pose])?;
        }
        for edge in &self.edges {
            let ([from, to], [x, y, turn]) = (edge.ends.map(|pose| self.ids[pose]), edge.measured);
            let [a, b, c, _, d, e, _, _, f] = edge.information;
            writeln!(
                text,
                "EDGE_SE2 {from} {to} {x} {y} {turn} {a} {b} {c} {d} {e} {f}"
            )?;
        }
        Ok(text)
    }
}
