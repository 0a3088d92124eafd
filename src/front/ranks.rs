//! `--mpi`: one program on every rank, of which rank 0 speaks and writes.

use std::io;
use std::path::Path;
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};

use super::invalid;
use super::launcher::warn_of_copies;
use crate::completion::distributed_entries::SharedSeen;
use crate::completion::{Entries, Model};
use crate::io::model::completion::value_range;
use crate::io::model::completion_arrays::Parts;
use crate::io::samples::{self, plan::ColumnChoices};
use crate::io::text::bytes::open_raw;
use crate::io::{Matrix, Purpose, ReadOptions, Samples};
use crate::{Error, Peers, Result, Settings};

/// Every rank would say the same, so all but the first keep quiet. The flag guards no data.
static IS_SILENT: AtomicBool = AtomicBool::new(false);

pub(super) fn is_silent() -> bool {
    IS_SILENT.load(Ordering::Relaxed)
}

/// Runs a command's body: on the ranks of the MPI job if `is_mpi`, and otherwise alone.
pub fn on_ranks(is_mpi: bool, body: impl FnOnce(&Peers) -> Result<ExitCode>) -> Result<ExitCode> {
    match is_mpi {
        true => on_mpi_ranks(body),
        false => {
            warn_of_copies("--mpi is not given");
            body(&Peers::default())
        }
    }
}

#[cfg(feature = "mpi")]
fn on_mpi_ranks(body: impl FnOnce(&Peers) -> Result<ExitCode>) -> Result<ExitCode> {
    let Some((universe, _)) = mpi::initialize_with_threading(mpi::Threading::Funneled) else {
        return Err(invalid("MPI was started twice"));
    };
    let peers = crate::network::mpi::peers(&universe.world())?;
    if peers.is_alone() {
        warn_of_copies("--mpi finds no other, as this build's MPI is not the launcher's");
    }
    IS_SILENT.store(peers.rank() > 0, Ordering::Relaxed);
    // An error is printed before MPI ends, since the launcher then kills a job that has failed.
    Ok(super::run_main(|| peers.together(|| body(&peers))))
}

#[cfg(not(feature = "mpi"))]
fn on_mpi_ranks(_: impl FnOnce(&Peers) -> Result<ExitCode>) -> Result<ExitCode> {
    Err(invalid(
        "this build has no MPI; install an MPI library and libclang (on Debian, libopenmpi-dev \
         and libclang-dev), then run `cargo install --path . --features mpi` in the source tree",
    ))
}

/// Refuses an input that only one rank could read, or of which the ranks see different copies.
/// Each parses only its part of the file, so nothing later would notice.
pub fn check_shared_input(path: &Path, peers: &Peers) -> Result<()> {
    let is_stream = |found: std::fs::Metadata| !found.is_file() && !found.is_dir();
    if peers.is_alone() {
        return Ok(());
    } else if path == Path::new("-") || path.metadata().is_ok_and(is_stream) {
        return Err(invalid(format!(
            "with --mpi every rank opens the data, so '{}' must be a file, not a pipe",
            path.display()
        )));
    }
    let (name, file, _) = open_raw(path)?;
    let mut sum = flate2::CrcWriter::new(io::sink());
    let bytes = io::copy(&mut io::BufReader::with_capacity(1 << 18, file), &mut sum)
        .map_err(|cause| Error::input(format!("cannot read {name}: {cause}")))?;
    let contents = format!("{bytes} bytes with CRC {:08x}", sum.crc().sum());
    peers.require_same(&format!("copy of {name}"), &format_args!("{contents}"))
}

/// The sum of a count over the ranks.
pub fn total(count: usize, peers: &Peers) -> Result<usize> {
    peers.total(count)
}

/// The fewest CPUs that any rank has to itself.
pub fn cpus_per_rank(settings: &Settings) -> Result<usize> {
    let counts = settings
        .peers
        .gather(&[settings.peers.usable_cpus(settings)])?;
    Ok(counts.concat().into_iter().min().unwrap_or(1))
}

/// This rank's slice of entries that every rank holds whole.
pub fn share_of(entries: Entries<'static>, peers: &Peers) -> Entries<'static> {
    match peers.is_alone() {
        true => entries,
        false => entries.share(peers),
    }
}

/// What the ranks' entries amount to.
#[derive(Default)]
pub struct Census {
    pub entries: usize,
    /// Which rows, and which columns, have entries.
    pub is_occupied: [Vec<bool>; 2],
}

impl Census {
    pub fn of(entries: &Entries<'_>, peers: &Peers) -> Result<Self> {
        let occupied = |len: usize, indices: &[u32]| -> Result<Vec<bool>> {
            let mut marks = vec![0.0; len];
            indices.iter().for_each(|&at| marks[at as usize] = 1.0);
            peers.sum(&mut marks)?;
            Ok(marks.into_iter().map(|mark| mark > 0.0).collect())
        };
        let (rows, cols) = entries.shape;
        Ok(Self {
            entries: peers.total(entries.len())?,
            is_occupied: [
                occupied(rows, &entries.rows)?,
                occupied(cols, &entries.cols)?,
            ],
        })
    }

    /// How many rows, and how many columns, have entries.
    pub fn occupied(&self) -> [usize; 2] {
        (self.is_occupied.each_ref()).map(|side| side.iter().filter(|&&is| is).count())
    }
}

/// [`Model::rmse`] over the entries of all ranks.
pub fn rmse(model: &Model, entries: &Entries<'_>, peers: &Peers) -> Result<f64> {
    let mut sums = [
        model.squared_error(entries, 0..entries.len()),
        entries.len() as f64,
    ];
    peers.sum(&mut sums)?;
    Ok((sums[0] / sums[1]).sqrt())
}

/// Saves models of a matrix that the ranks share. Every rank takes part, and rank 0 writes.
pub struct CompletionFile<'a> {
    matrix: &'a Matrix,
    seen: SharedSeen,
    value_range: Option<[f64; 2]>,
    peers: &'a Peers,
}

impl<'a> CompletionFile<'a> {
    /// For models of the kind of `model`.
    pub fn new(matrix: &'a Matrix, model: &Model, peers: &'a Peers) -> Result<Self> {
        let seen = match model.options().implicit {
            true => SharedSeen::new(&*matrix.entries.above_zero()?, peers)?,
            false => SharedSeen::new(&matrix.entries, peers)?,
        };
        Ok(Self {
            matrix,
            seen,
            value_range: value_range(matrix, peers)?.map(|range| model.target_range(range)),
            peers,
        })
    }

    pub fn save(&self, model: &Model, path: &Path) -> Result<()> {
        let (mut slices, mut saved) = (self.seen.stream(self.peers), Ok(()));
        if self.peers.rank() == 0 {
            let mut cols = slices.by_ref().flat_map(|slice| {
                let failure = slice.as_ref().err().cloned().map(Err);
                slice.unwrap_or_default().into_iter().map(Ok).chain(failure)
            });
            let (row_ids, col_ids) = (&self.matrix.row_ids[..], &self.matrix.col_ids[..]);
            saved = Parts {
                model,
                row_ids,
                col_ids,
                value_range: self.value_range,
                bounds: None,
            }
            .save(path, &self.seen.starts, &mut cols);
        }
        // A write that has failed must not leave the others waiting.
        slices.try_for_each(|slice| slice.map(drop)).and(saved)
    }
}

/// [`read_samples`](crate::io::read_samples), where each rank parses and keeps only some of the rows.
pub fn read_own_samples(
    path: &Path,
    purpose: Purpose<'_>,
    choices: &ColumnChoices,
    mut options: ReadOptions,
    peers: &Peers,
) -> Result<Samples> {
    options.peers = peers.clone();
    samples::read_with(path, purpose, choices, &options)
}
