//! The sparse Cholesky factor of a matrix's free rows, by the multifrontal method.
//!
//! faer orders the blocks and factorises the large fronts. Its own sparse factorisation works one
//! coordinate at a time on a thin graph, and cannot use our threads; on pose graphs that took
//! several times as long.

mod front;
mod ordering;
mod tree;

use std::ops::Range;

use front::Front;
pub(super) use ordering::Ordering;
use tree::{NONE, Supernode, Tree};

use super::matrix::{Matrix, cut};
use crate::engine::Helpers;
use crate::kernels::{Buffer, zeroed_vec};

pub(super) struct Cholesky {
    tree: Tree,
    /// Each supernode's columns, one after another, with the inverse of the diagonal.
    factor: Buffer<f64>,
    free: Vec<bool>,
    /// In the order of elimination.
    vector: Vec<f64>,
    gathered: Vec<f64>,
}

impl Cholesky {
    pub fn new(matrix: &Matrix, ordering: &Ordering) -> Self {
        let tree = Tree::new(matrix, ordering);
        let tallest = tree.nodes.iter().map(|node| node.below.len()).max();
        Self {
            factor: zeroed_vec(tree.nodes.last().map_or(0, |node| node.panel().end)),
            free: vec![false; matrix.len()],
            vector: vec![0.0; matrix.len()],
            gathered: vec![0.0; tallest.unwrap_or(0)],
            tree,
        }
    }

    /// Says whether the free rows are positive definite. The others become rows of the identity.
    pub fn factorise(&mut self, helpers: Helpers, matrix: &Matrix, free: &[bool]) -> bool {
        self.free.copy_from_slice(free);
        let tree = &self.tree;
        let lengths = tree.tasks.iter().map(|task| tree.panels(&task.nodes).len());
        let mut panels: Vec<_> = cut(&mut self.factor, lengths).collect();
        // What each finished task leaves to be added to its parent's front.
        let mut updates = vec![Vec::new(); tree.tasks.len()];
        for wave in &tree.waves {
            let prepare = |&index: &usize| {
                let task = &tree.tasks[index];
                let inputs: Vec<_> = task
                    .children
                    .iter()
                    .map(|&child| std::mem::take(&mut updates[child]))
                    .collect();
                (
                    task.nodes.clone(),
                    inputs,
                    std::mem::take(&mut panels[index]),
                )
            };
            let mut jobs: Vec<_> = wave.iter().map(prepare).collect();
            let run = |helpers, (nodes, inputs, panels)| {
                eliminate(helpers, tree, (matrix, free), nodes, inputs, panels)
            };
            let results = match jobs.len() {
                1 => Vec::from_iter(jobs.pop().map(|job| run(helpers, job))),
                _ => helpers.map(jobs, |job| run(Helpers::NONE, job)),
            };
            for (&index, result) in wave.iter().zip(results) {
                let Some(update) = result else { return false };
                updates[index] = update;
            }
        }
        true
    }

    /// Whether every free row's pivot is above this share of its diagonal entry.
    pub fn has_pivots_above(&self, share: f64, matrix: &Matrix) -> bool {
        self.tree.nodes.iter().all(|node| {
            let inverses = self.factor[node.panel()].iter().step_by(node.height() + 1);
            let rows = self.tree.rows[node.columns.clone()].iter();
            rows.zip(inverses).all(|(&row, inverse)| {
                !self.free[row as usize]
                    || share * matrix.diagonal[row as usize] * inverse * inverse < 1.0
            })
        })
    }

    /// Solves Az = b in the free rows, and writes zeros in the others.
    pub fn solve(&mut self, b: &[f64], z: &mut [f64]) {
        let (tree, x) = (&self.tree, &mut self.vector[..]);
        for (x, &row) in x.iter_mut().zip(&tree.rows) {
            *x = if self.free[row as usize] {
                b[row as usize]
            } else {
                0.0
            };
        }
        for node in &tree.nodes {
            let (below, sums) = (
                &tree.below[node.below.clone()],
                &mut self.gathered[..node.below.len()],
            );
            front::forward(
                &self.factor[node.panel()],
                &mut x[node.columns.clone()],
                sums,
            );
            below
                .iter()
                .zip(&*sums)
                .for_each(|(&row, sum)| x[row as usize] -= sum);
        }
        for node in tree.nodes.iter().rev() {
            let (below, known) = (
                &tree.below[node.below.clone()],
                &mut self.gathered[..node.below.len()],
            );
            known
                .iter_mut()
                .zip(below)
                .for_each(|(known, &row)| *known = x[row as usize]);
            front::backward(
                &self.factor[node.panel()],
                &mut x[node.columns.clone()],
                known,
            );
        }
        tree.rows
            .iter()
            .zip(&*x)
            .for_each(|(&row, &x)| z[row as usize] = x);
    }
}

/// Factorises consecutive supernodes, given the updates of children that came before them.
/// Returns the updates that are left, or nothing if a pivot is not positive.
fn eliminate(
    helpers: Helpers,
    tree: &Tree,
    (matrix, free): (&Matrix, &[bool]),
    nodes: Range<usize>,
    inputs: Vec<Vec<f64>>,
    panels: &mut [f64],
) -> Option<Vec<f64>> {
    let mut inputs = inputs.into_iter();
    let (mut stack, mut update) = (inputs.next().unwrap_or_default(), Vec::new());
    inputs.for_each(|input| stack.extend(input));
    let lengths = tree.nodes[nodes.clone()]
        .iter()
        .map(|node| node.panel().len());
    for (index, panel) in nodes.zip(cut(panels, lengths)) {
        let node = &tree.nodes[index];
        load(tree, (matrix, free), node, panel);
        let mut front = Front::new(panel, node.columns.len(), &mut update);
        for child in tree.children.of(index).rev() {
            front.add_from(&mut stack, &tree.in_parent[tree.nodes[child].below.clone()]);
        }
        front
            .factorise(helpers)
            .then(|| front.push_update(&mut stack))?;
    }
    Some(stack)
}

/// Writes the matrix's entries in a supernode's columns to its panel.
fn load(tree: &Tree, (matrix, free): (&Matrix, &[bool]), node: &Supernode, panel: &mut [f64]) {
    panel.fill(0.0);
    let mut places = &tree.places[node.first_place..];
    let columns = panel
        .chunks_exact_mut(node.height())
        .zip(&tree.rows[node.columns.clone()]);
    for (at, (column, &row)) in columns.enumerate() {
        let (entries, is_free) = (matrix.row(row as usize), free[row as usize]);
        let own = places
            .split_off(..entries.columns.len())
            .expect("every entry has a place");
        column[at] = if is_free {
            matrix.diagonal[row as usize]
        } else {
            1.0
        };
        for ((other, value), &place) in entries.entries().zip(own) {
            if is_free && place != NONE && free[other] {
                column[place as usize] = value;
            }
        }
    }
}
