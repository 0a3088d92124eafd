//! The paper's LASSO instance: b = Ax + noise, with A and x Gaussian and mostly zero.
#![cfg_attr(
    not(feature = "cli"),
    allow(dead_code, reason = "for runs that repeat the paper's")
)]

use super::Matrix;
use crate::Result;
use crate::engine::check_memory;
use crate::kernels::Simd;
use crate::random::{self, normal};

const NOISE: f64 = 0.1;
const POWER_ITERATIONS: usize = 60;

/// The size and pattern of an instance.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shape {
    pub rows: usize,
    pub cols: usize,
    /// The share of A's entries, and of x's, that are kept. The paper's is 0.05.
    pub density: f64,
    /// Keeps a column's entries within this many rows of the diagonal, so that each agent has few
    /// neighbours. The density then applies inside the band.
    pub band: Option<usize>,
}

/// A, made sparse first and then divided by its spectral norm, and b.
pub(crate) struct Instance {
    starts: Vec<u64>,
    indices: Vec<u32>,
    values: Vec<f64>,
    pub targets: Vec<f64>,
}

impl Instance {
    pub fn generate(shape: Shape, seed: u64) -> Result<Self> {
        let Shape {
            rows,
            cols,
            density,
            band,
        } = shape;
        let reach = band.unwrap_or(rows).min(rows);
        let entries = density * cols as f64 * rows.min(2 * reach + 1) as f64;
        check_memory((12.0 * entries) as u128, "the instance")?;
        let mut rng = random::stream(seed, 0);
        let mut instance = Self {
            starts: vec![0],
            indices: Vec::new(),
            values: Vec::new(),
            targets: vec![0.0; rows],
        };
        for column in 0..cols {
            let middle = column * rows / cols;
            for row in middle.saturating_sub(reach)..rows.min(middle + reach + 1) {
                if rng.f64() < density {
                    instance.indices.push(row as u32);
                    instance.values.push(normal(&mut rng));
                }
            }
            instance.starts.push(instance.values.len() as u64);
        }
        let start = (0..rows).map(|_| normal(&mut rng)).collect();
        let norm = spectral_norm(&instance.matrix()?, start)?;
        instance.values.iter_mut().for_each(|value| *value /= norm);

        let mut targets: Vec<f64> = (0..rows).map(|_| NOISE * normal(&mut rng)).collect();
        let (matrix, simd) = (instance.matrix()?, Simd::detect()?);
        for column in 0..cols {
            if rng.f64() < density {
                (matrix.column(column)).add_to(simd, normal(&mut rng), &mut targets);
            }
        }
        Ok(Self {
            targets,
            ..instance
        })
    }

    pub fn matrix(&self) -> Result<Matrix<'_>> {
        Matrix::sparse(
            self.targets.len(),
            &self.starts,
            &self.indices,
            &self.values,
        )
    }
}

fn spectral_norm(matrix: &Matrix<'_>, mut vector: Vec<f64>) -> Result<f64> {
    let simd = Simd::detect()?;
    let norm = |vector: &[f64]| vector.iter().map(|x| x * x).sum::<f64>().sqrt();
    for _ in 0..POWER_ITERATIONS {
        let (length, mut image) = (norm(&vector), vec![0.0; vector.len()]);
        for column in (0..matrix.cols()).map(|column| matrix.column(column)) {
            column.add_to(simd, column.dot(simd, &vector) / length, &mut image);
        }
        vector = image;
    }
    Ok(norm(&vector).sqrt())
}
