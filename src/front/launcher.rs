//! Noticing that a launcher has started copies of the program which know nothing of each other.

use super::Console;

/// The variables in which launchers give the number of processes and each one's rank: Open MPI's,
/// MVAPICH's, those of MPICH and Intel MPI, and those that `srun` sets but `sbatch` does not.
const VARIABLES: [(&str, &str); 4] = [
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
];

/// For a process that is about to solve alone. The first of several copies warns, and gives `cause`.
pub(super) fn warn_of_copies(cause: &str) {
    let number = |name| std::env::var(name).ok()?.parse::<usize>().ok();
    let place = |(size, rank)| Some((number(size)?, number(rank).unwrap_or(0)));
    if let Some((copies @ 2.., 0)) = VARIABLES.into_iter().find_map(place) {
        Console::new(true).warn(format_args!(
            "the launcher started {copies} processes, but {cause}, so each solves its whole \
             problem and writes its own files, over the others' if the names are the same"
        ));
    }
}
