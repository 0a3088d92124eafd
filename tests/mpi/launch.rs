//! Runs a test's body on several ranks.

use dasyflexa::Peers;

#[cfg(not(feature = "mpi"))]
pub fn on_ranks(sizes: &[usize], body: impl Fn(&Peers) + Sync) {
    // The others would wait for a rank whose assertion has failed, so that ends them all.
    let rank = |peers: Peers| {
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| body(&peers)));
        outcome.unwrap_or_else(|_| std::process::exit(101))
    };
    for &size in sizes {
        Peers::in_process(size, rank).unwrap();
    }
}

/// Starts this very test again under `mpirun`, where it runs `body`.
#[cfg(feature = "mpi")]
pub fn on_ranks(sizes: &[usize], body: impl Fn(&Peers) + Sync) {
    const IS_RANK: &str = "DASYFLEXA_TEST_IS_RANK";
    if std::env::var_os(IS_RANK).is_some() {
        let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled).unwrap();
        let peers = dasyflexa::network::mpi::peers(&universe.world()).unwrap();
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| body(&peers)));
        // Finalising MPI would wait for the other ranks.
        return outcome.unwrap_or_else(|_| std::process::exit(101));
    }
    let test = std::thread::current().name().unwrap().to_owned();
    for &size in sizes {
        let mut command = mpirun(size, "vader");
        command.arg(std::env::current_exe().unwrap());
        command.args(["--exact", &test, "--nocapture"]);
        let output = command.env(IS_RANK, "1").output().unwrap();
        let [out, errors] = [&output.stdout, &output.stderr].map(|s| String::from_utf8_lossy(s));
        assert!(output.status.success(), "on {size} ranks:\n{errors}");
        assert_eq!(out.matches(" 1 passed").count(), size, "{out}");
    }
}

/// Open MPI's launcher, kept to this machine. `transport` is `vader`, for shared memory, or `tcp`.
#[cfg(feature = "mpi")]
pub fn mpirun(size: usize, transport: &str) -> std::process::Command {
    use std::sync::atomic::{AtomicUsize, Ordering};
    // Launchers that share a temporary folder race to make and remove one subfolder in it.
    static LAUNCHES: AtomicUsize = AtomicUsize::new(0);
    // Relaxed: the counter only has to give each launch a number of its own.
    let launch = LAUNCHES.fetch_add(1, Ordering::Relaxed);
    let scratch = env!("CARGO_TARGET_TMPDIR");
    let scratch = format!("{scratch}/mpirun/{}-{launch}", std::process::id());
    std::fs::create_dir_all(&scratch).unwrap();

    let mut command = std::process::Command::new("mpirun");
    command.env("TMPDIR", scratch);
    command.args(["--allow-run-as-root", "--oversubscribe", "--timeout", "300"]);
    command.args(["--bind-to", "none", "--mca", "pml", "ob1"]);
    command.args(["--mca", "btl", &format!("self,{transport}")]);
    command.args(["--mca", "btl_tcp_if_include", "lo"]);
    command.args(["--mca", "oob_tcp_if_include", "lo"]);
    command.args(["-np", &size.to_string()]);
    command.stdin(std::process::Stdio::null());
    command
}
