//! The shape of the factor: supernodes, which are runs of columns with one pattern below them, in
//! a tree whose branches can be factorised at the same time.

use std::ops::Range;

use super::Ordering;
use crate::graph::linear::matrix::Matrix;
use crate::graph::terms::lists::Lists;

pub(super) const NONE: u32 = u32::MAX;
/// A front this small costs more to set up than its zeros cost to carry.
const SMALL_FRONT: usize = 12;
/// The tree is cut into branches of at most this share of the work, unless they would be tiny.
const TASK_SHARE: f64 = 1.0 / 16.0;
const LEAST_TASK: f64 = 3e4;

/// Rows and columns are counted in the order of elimination.
pub(super) struct Supernode {
    pub columns: Range<usize>,
    /// Its part of [`Tree::below`] and of [`Tree::in_parent`].
    pub below: Range<usize>,
    pub first_place: usize,
    first_value: usize,
}

impl Supernode {
    pub fn height(&self) -> usize {
        self.columns.len() + self.below.len()
    }

    /// Its part of the factor.
    pub fn panel(&self) -> Range<usize> {
        self.first_value..self.first_value + self.columns.len() * self.height()
    }

    fn work(&self) -> f64 {
        (self.columns.len() as f64 + 4.0) * (self.height() as f64).powi(2) / 2.0 + 300.0
    }
}

/// A whole branch, or one supernode above the branches.
pub(super) struct Task {
    pub nodes: Range<usize>,
    pub children: Vec<usize>,
}

pub(super) struct Tree {
    /// The matrix's row for each column.
    pub rows: Vec<u32>,
    /// Children come before their parents, and each branch is consecutive.
    pub nodes: Vec<Supernode>,
    pub children: Lists,
    /// The rows below each supernode, ascending, and their places in its parent's front.
    pub below: Vec<u32>,
    pub in_parent: Vec<u32>,
    /// For each entry of each column of the matrix, its place in the front, if it is below the diagonal.
    pub places: Vec<u32>,
    pub tasks: Vec<Task>,
    /// The tasks of a wave need only those of earlier waves.
    pub waves: Vec<Vec<usize>>,
}

impl Tree {
    pub fn new(matrix: &Matrix, ordering: &Ordering) -> Self {
        let (order, parents) = postorder(ordering);
        let (mut rows, mut firsts) = (Vec::with_capacity(matrix.len()), vec![0]);
        for &block in &order {
            rows.extend(ordering.firsts[block as usize]..ordering.firsts[block as usize + 1]);
            firsts.push(rows.len());
        }
        let later = Lists::from_pairs(order.len(), ordering.edges(&order).iter().copied());
        let (nodes, below, parent_nodes) = find_supernodes(&later, &parents, &firsts);
        let links = parent_nodes
            .iter()
            .enumerate()
            .filter(|(_, parent)| **parent != NONE);
        let mut tree = Self {
            rows,
            children: Lists::from_pairs(
                nodes.len(),
                links.map(|(child, &parent)| (parent as usize, child)),
            ),
            nodes,
            in_parent: vec![0; below.len()],
            below,
            places: Vec::with_capacity(matrix.entries()),
            tasks: Vec::new(),
            waves: Vec::new(),
        };
        tree.find_places(matrix);
        tree.find_tasks(&parent_nodes);
        tree
    }

    /// The part of the factor that consecutive supernodes hold.
    pub fn panels(&self, nodes: &Range<usize>) -> Range<usize> {
        self.nodes[nodes.start].first_value..self.nodes[nodes.end - 1].panel().end
    }

    fn find_places(&mut self, matrix: &Matrix) {
        let mut column_of = vec![0; self.rows.len()];
        (0..)
            .zip(&self.rows)
            .for_each(|(column, &row)| column_of[row as usize] = column);
        let mut in_front = vec![0; self.rows.len()];
        for index in 0..self.nodes.len() {
            self.nodes[index].first_place = self.places.len();
            let node = &self.nodes[index];
            (0..)
                .zip(node.columns.clone())
                .for_each(|(at, column)| in_front[column] = at);
            let below = (node.columns.len() as u32..).zip(&self.below[node.below.clone()]);
            below.for_each(|(at, &row)| in_front[row as usize] = at);
            for column in node.columns.clone() {
                let others = matrix.row(self.rows[column] as usize).columns.iter();
                self.places
                    .extend(others.map(|&other| match column_of[other as usize] {
                        other if other > column => in_front[other],
                        _ => NONE,
                    }));
            }
            for at in self
                .children
                .of(index)
                .flat_map(|child| self.nodes[child].below.clone())
            {
                self.in_parent[at] = in_front[self.below[at] as usize];
            }
        }
    }

    fn find_tasks(&mut self, parents: &[u32]) {
        let mut work: Vec<f64> = self.nodes.iter().map(Supernode::work).collect();
        let most = LEAST_TASK.max(TASK_SHARE * work.iter().sum::<f64>());
        for (node, &parent) in parents
            .iter()
            .enumerate()
            .filter(|(_, parent)| **parent != NONE)
        {
            work[parent as usize] += work[node];
        }
        let (mut task_of, mut wave_of) = (vec![0; parents.len()], Vec::new());
        for (node, &parent) in parents.iter().enumerate() {
            let is_branch = work[node] <= most;
            if is_branch && parent != NONE && work[parent as usize] <= most {
                continue;
            }
            let children = self.children.of(node).filter(|_| !is_branch);
            let children: Vec<usize> = children.map(|child| task_of[child]).collect();
            let wave = children
                .iter()
                .map(|&child| wave_of[child] + 1)
                .max()
                .unwrap_or(0);
            task_of[node] = self.tasks.len();
            wave_of.push(wave);
            self.waves
                .resize(self.waves.len().max(wave + 1), Vec::new());
            self.waves[wave].push(self.tasks.len());
            let first = self.tasks.last().map_or(0, |task| task.nodes.end);
            self.tasks.push(Task {
                nodes: first..node + 1,
                children,
            });
        }
    }
}

/// The blocks in an order with the same factor, in which each branch of the elimination tree is
/// consecutive; and the place of each one's parent.
fn postorder(ordering: &Ordering) -> (Vec<u32>, Vec<u32>) {
    let count = ordering.blocks.len();
    let edges = ordering.edges(&ordering.blocks);
    let earlier = Lists::from_pairs(
        count,
        edges.iter().map(|&(earlier, later)| (later, earlier)),
    );
    let (mut parents, mut ancestors, mut sizes) =
        (vec![NONE; count], vec![NONE; count], vec![1; count]);
    for node in 0..count {
        for mut other in earlier.of(node) {
            // Climbs to the root of what has been eliminated, and shortens the path on the way.
            while other != node {
                let next = std::mem::replace(&mut ancestors[other], node as u32);
                if next == NONE {
                    (parents[other], sizes[node]) = (node as u32, sizes[node] + sizes[other]);
                    break;
                }
                other = next as usize;
            }
        }
    }
    // From the roots down, each branch takes the last places that its parent has left.
    let (mut places, mut ends, mut roots_end) = (vec![0; count], vec![0; count], count);
    let (mut order, mut new_parents) = (vec![0; count], vec![NONE; count]);
    for node in (0..count).rev() {
        let end = ends
            .get_mut(parents[node] as usize)
            .unwrap_or(&mut roots_end);
        let place = std::mem::replace(end, *end - sizes[node]) - 1;
        (places[node], ends[node], order[place]) = (place as u32, place, ordering.blocks[node]);
        new_parents[place] = places.get(parents[node] as usize).copied().unwrap_or(NONE);
    }
    (order, new_parents)
}

/// A supernode that may yet grow: its blocks, the blocks below it, and the zeros that it stores.
struct Growing {
    blocks: Range<usize>,
    below: Range<usize>,
    rows_below: usize,
    zeros: usize,
}

/// Returns the supernodes, the rows below them, and their parents. `firsts` gives each block's columns.
fn find_supernodes(
    later: &Lists,
    parents: &[u32],
    firsts: &[usize],
) -> (Vec<Supernode>, Vec<u32>, Vec<u32>) {
    let (mut found, mut patterns) = (Vec::<Growing>::new(), Vec::<u32>::new());
    let (mut waiting, mut pattern) = (Vec::<usize>::new(), Vec::new());
    let mut seen_by = vec![usize::MAX; parents.len()];
    for block in 0..parents.len() {
        pattern.clear();
        seen_by[block] = block;
        let mut note = |other: usize| {
            if std::mem::replace(&mut seen_by[other], block) != block {
                pattern.push(other as u32);
            }
        };
        let mut has_child = false;
        while let Some(child) =
            waiting.pop_if(|child| parents[found[*child].blocks.end - 1] as usize == block)
        {
            patterns[found[child].below.clone()]
                .iter()
                .for_each(|&other| note(other as usize));
            has_child = true;
        }
        later.of(block).for_each(note);
        let size = |block: usize| firsts[block + 1] - firsts[block];
        let rows_below: usize = pattern.iter().map(|&other| size(other as usize)).sum();
        let (mut first, mut zeros) = (block, 0);
        if let Some(last) = found.last().filter(|_| has_child) {
            let width = firsts[block] - firsts[last.blocks.start];
            let all_zeros = last.zeros + width * (size(block) + rows_below - last.rows_below);
            let (width, height) = (width + size(block), width + size(block) + rows_below);
            if height <= SMALL_FRONT || 8 * all_zeros <= width * height {
                (first, zeros) = (last.blocks.start, all_zeros);
                patterns.truncate(last.below.start);
                found.pop();
            }
        }
        waiting.push(found.len());
        let below = patterns.len()..patterns.len() + pattern.len();
        patterns.extend_from_slice(&pattern);
        found.push(Growing {
            blocks: first..block + 1,
            below,
            rows_below,
            zeros,
        });
    }

    let mut node_of = Vec::with_capacity(parents.len());
    let (mut nodes, mut below, mut first_value) = (Vec::with_capacity(found.len()), Vec::new(), 0);
    for Growing {
        blocks,
        below: pattern,
        ..
    } in &found
    {
        node_of.resize(blocks.end, nodes.len() as u32);
        let (pattern, start) = (&mut patterns[pattern.clone()], below.len());
        pattern.sort_unstable();
        for &block in &*pattern {
            below.extend(firsts[block as usize] as u32..firsts[block as usize + 1] as u32);
        }
        let columns = firsts[blocks.start]..firsts[blocks.end];
        let node = Supernode {
            columns,
            below: start..below.len(),
            first_place: 0,
            first_value,
        };
        first_value = node.panel().end;
        nodes.push(node);
    }
    let parent_of = |node: &Growing| {
        node_of
            .get(parents[node.blocks.end - 1] as usize)
            .copied()
            .unwrap_or(NONE)
    };
    (nodes, below, found.iter().map(parent_of).collect())
}
