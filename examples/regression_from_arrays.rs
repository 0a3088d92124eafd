//! Fits models to arrays that NumPy's `tofile` wrote, and times the fits.
//! `tools/compare_regression.py` and `tools/compare_glmnet.py` drive it.
//!
//!     regression_from_arrays FOLDER LOSS [group=SIZE] [standardize] [validate]
//!
//! The folder holds `alphas`, `targets`, any `offsets` and the column-major `values`, all `f64`, and
//! for a sparse matrix `starts` and `rows`, both `i32`. There is an intercept only with `standardize`.
//! `validate` cross-validates the default path on the `i32` ids in `folds`. Each line of standard
//! input asks for one run, as `THREADS TOLERANCE`. The answer is a line of JSON.

use std::error::Error;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::time::Instant;

use dasyflexa::regression::{Alpha, Data, Loss, Matrix, Options, Solver};
use dasyflexa::{Settings, Status};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

fn read<T: bytemuck::Pod>(path: &Path) -> Result<Vec<T>> {
    let mut file = File::open(path).map_err(|cause| format!("{}: {cause}", path.display()))?;
    let mut items = vec![T::zeroed(); file.metadata()?.len() as usize / size_of::<T>()];
    file.read_exact(bytemuck::cast_slice_mut(&mut items))?;
    Ok(items)
}

/// The most memory that the process has held, where Linux tells it.
fn peak_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.split_once("VmHWM:")?.1.split_whitespace().next()?;
    Some(kibibytes.parse::<u64>().ok()? * 1024)
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let usage = "usage: regression_from_arrays FOLDER LOSS [group=SIZE] [standardize] [validate]";
    let [folder, loss, words @ ..] = &arguments[..] else {
        return Err(usage.into());
    };
    let has = |word: &str| words.iter().any(|given| given == word);
    let file = |name| Path::new(folder).join(name);
    let alphas: Vec<f64> = read(&file("alphas"))?;
    let targets: Vec<f64> = read(&file("targets"))?;
    let values: Vec<f64> = read(&file("values"))?;
    let pattern: Option<(Vec<i32>, Vec<i32>)> = match file("starts").exists() {
        true => Some((read(&file("starts"))?, read(&file("rows"))?)),
        false => None,
    };

    let offsets: Option<Vec<f64>> = read(&file("offsets")).ok();
    let mut options = Options::default();
    options.loss = *Loss::ALL
        .iter()
        .find(|known| known.name() == loss)
        .ok_or(usage)?;
    (options.intercept, options.standardize) = (has("standardize"), has("standardize"));
    match has("validate") {
        true => options.fold_ids = Some(read(&file("folds"))?),
        false => options.alpha = Alpha::Value(0.0),
    }

    for request in std::io::stdin().lines() {
        let request = request?;
        let (threads, tolerance) = request
            .split_once(' ')
            .ok_or("expected THREADS TOLERANCE")?;
        let mut settings = Settings::default();
        settings.threads = Some(threads.parse()?);
        settings.tolerance = Some(tolerance.parse()?);

        let started = Instant::now();
        let rows = targets.len();
        let matrix = match &pattern {
            Some((starts, indices)) => Matrix::sparse(rows, starts, indices, &values)?,
            None => Matrix::dense(rows, values.len() / rows.max(1), &values)?,
        };
        if let Some(size) = words.iter().find_map(|word| word.strip_prefix("group=")) {
            let size: std::num::NonZeroU32 = size.parse()?;
            options.groups = Some((0..matrix.cols() as u32).map(|j| j / size).collect());
        }
        let data = Data::new(matrix, &targets);
        let data = offsets
            .as_ref()
            .map_or(data, |offsets| data.with_offsets(offsets));
        let mut solver = Solver::new(&data, &options, &settings)?;
        let fits = match has("validate") {
            true => vec![solver.solve()?],
            false => solver.path(&alphas)?,
        };
        drop(solver);
        let (seconds, peak_bytes) = (started.elapsed().as_secs_f64(), peak_bytes());

        let answer = serde_json::json!({
            "seconds": seconds,
            "peak_bytes": peak_bytes,
            "nonzeros": fits.iter().map(|fit| fit.model.nonzeros()).collect::<Vec<_>>(),
            "intercepts": fits.iter().map(|fit| fit.model.intercepts()).collect::<Vec<_>>(),
            "converged": fits.iter().all(|fit| fit.report.status == Status::Converged),
            "sweeps": fits.iter().map(|fit| fit.report.sweeps).sum::<u64>(),
            "losses": fits.first().and_then(|fit| Some(&fit.validation.as_ref()?.losses)),
        });
        println!("{answer}");
    }
    Ok(())
}
