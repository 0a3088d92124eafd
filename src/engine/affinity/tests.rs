//! Placement on machines that are made up.

use std::collections::BTreeSet;
use std::fs;
use std::time::{Duration, Instant};

use tempfile::TempDir;

use super::*;

/// A machine numbered as Linux numbers x86 servers: all first hardware threads, then all second.
struct Mock {
    topology: Topology,
    cores: usize,
    cpus: usize,
    register: TempDir,
}

impl Mock {
    /// `sizes` are the cores in a package, in a NUMA node and on a cache.
    fn new(cores: usize, threads: usize, [package, node, cache]: [usize; 3]) -> Self {
        let list = |cpu: usize, size: usize| {
            let firsts = (0..threads).map(|thread| thread * cores + cpu % cores / size * size);
            let ranges = firsts.map(|first| format!("{first}-{}", first + size - 1));
            ranges.collect::<Vec<_>>().join(",") + "\n"
        };
        let number = |name: &str| {
            name.trim_start_matches(char::is_alphabetic)
                .parse()
                .unwrap()
        };
        let sysfs = |path: &str| match path.split('/').collect::<Vec<_>>()[..] {
            ["cpu", "online"] => format!("0-{}\n", cores * threads - 1),
            ["node", "online"] => format!("0-{}\n", cores / node - 1),
            ["node", name, "cpulist"] => list(number(name) * node, node),
            ["cpu", name, "topology", "package_cpus_list"] => list(number(name), package),
            ["cpu", name, "cache", "index3", "shared_cpu_list"] => list(number(name), cache),
            ["cpu", name, "topology", "thread_siblings_list"] => list(number(name), 1),
            _ => String::new(),
        };
        Self {
            topology: Topology::read(&sysfs),
            cores,
            cpus: cores * threads,
            register: TempDir::new().unwrap(),
        }
    }

    /// 64 cores: two packages, four nodes and eight caches.
    fn server(threads: usize) -> Self {
        Self::new(64, threads, [32, 16, 8])
    }

    fn place_beside(&self, workers: usize, caller: usize, load: Load) -> Placement {
        let surroundings = Surroundings {
            topology: &self.topology,
            register: self.register.path(),
            allowed: (0..self.cpus).collect(),
            caller: Some(caller),
            load,
        };
        Placement::among(&surroundings, workers)
    }

    fn place(&self, workers: usize, caller: usize) -> Placement {
        self.place_beside(workers, caller, Load::default())
    }

    fn spread(&self, cpus: &[usize]) -> [usize; 3] {
        self.topology.spread(cpus)
    }
}

fn busy(cpus: impl IntoIterator<Item = usize>, unseen: usize) -> Load {
    let cpus = cpus.into_iter().collect();
    Load { cpus, unseen }
}

#[test]
fn a_team_lies_on_as_few_nodes_and_caches_as_it_can_around_its_caller() {
    let machine = Mock::server(1);
    assert_eq!(machine.place(8, 60).cpus(), Vec::from_iter(56..64));
    assert_eq!(machine.place(16, 60).cpus(), Vec::from_iter(48..64));
    assert_eq!(machine.place(32, 60).cpus(), Vec::from_iter(32..64));
    assert_eq!(machine.place(1, 60).cpus(), [60]);
    for (workers, caller) in (1..=64).zip((0..64).cycle().step_by(7)) {
        let fewest = [16, 8, 1].map(|size| usize::div_ceil(workers, size));
        assert_eq!(
            machine.spread(machine.place(workers, caller).cpus()),
            fewest
        );
    }
}

#[test]
fn every_core_gets_a_worker_before_any_gets_two() {
    let machine = Mock::server(2);
    assert_eq!(machine.spread(machine.place(8, 124).cpus()), [1, 1, 8]);
    let crowd = machine.place(300, 5);
    assert_eq!(machine.spread(&crowd.cpus()[..64]), [4, 8, 64]);
    let workers_on = |cpu| crowd.cpus().iter().filter(|&&other| other == cpu).count();
    assert!((0..128).all(|cpu| (2..=3).contains(&workers_on(cpu))));
}

#[test]
fn a_machine_of_4096_cpus_is_like_any_other() {
    let machine = Mock::new(2048, 2, [128, 32, 8]);
    let (first, second) = (machine.place(32, 2040), machine.place(32, 2040));
    assert_eq!(first.cpus(), Vec::from_iter(2016..2048));
    assert_eq!(machine.spread(second.cpus()), [1, 4, 32]);
    assert!(second.cpus().iter().all(|cpu| (1920..2016).contains(cpu)));
    assert!(machine.topology.may_have(4095) && !machine.topology.may_have(4096));
    // This machine has no such CPU, which is no reason to panic.
    assert!(!Seat::Pinned(MAX_CPUS - 1).take());

    let cpus = [0, 63, 64, 1023, 1024, 4095];
    let mask = system::mask_of(&cpus);
    let kernel = |words: &mut [_]| {
        let room = words.get_mut(..mask.len());
        room.map(|room| room.copy_from_slice(&mask)).is_some()
    };
    assert_eq!(system::read_mask(kernel), cpus);
}

/// Each team opens the register for itself, so the kernel treats teams as it does processes.
#[test]
fn teams_that_start_together_share_no_core_while_one_is_idle() {
    let machine = Mock::server(2);
    let mut teams: Vec<_> = std::thread::scope(|scope| {
        let starts: Vec<_> = (0..8)
            .map(|_| scope.spawn(|| machine.place(8, 60)))
            .collect();
        starts
            .into_iter()
            .map(|start| start.join().unwrap())
            .collect()
    });
    assert!(
        teams
            .iter()
            .all(|team| machine.spread(team.cpus()) == [1, 1, 8])
    );
    let all: Vec<_> = teams.iter().flat_map(|team| team.cpus().to_vec()).collect();
    assert_eq!(machine.spread(&all), [4, 8, 64]);

    let freed = teams.swap_remove(3).cpus().to_vec();
    assert_eq!(machine.place(8, 60).cpus(), freed);
}

#[test]
fn more_teams_than_cpus_spread_evenly() {
    let machine = Mock::new(4, 1, [4; 3]);
    let teams: Vec<_> = (0..12).map(|_| machine.place(1, 2)).collect();
    let teams_on = |cpu| teams.iter().filter(|team| team.cpus() == [cpu]).count();
    assert_eq!([0, 1, 2, 3].map(teams_on), [3; 4]);
}

#[test]
fn busy_cpus_and_their_cores_are_the_last_to_be_taken() {
    let (machine, mut rng) = (Mock::server(2), fastrand::Rng::with_seed(1));
    for _ in 0..200 {
        let taken: BTreeSet<_> = (0..rng.usize(..300)).map(|_| rng.usize(..128)).collect();
        let workers = rng.usize(1..=128);
        let team = machine.place_beside(workers, rng.usize(..128), busy(taken.clone(), 0));
        let own = BTreeSet::from_iter(team.cpus().to_vec());
        assert_eq!(own.len(), workers);
        let idle = machine.cpus - taken.len();
        assert_eq!(
            own.intersection(&taken).count(),
            workers.saturating_sub(idle)
        );
        let cores = |cpus: &BTreeSet<usize>| -> BTreeSet<_> {
            cpus.iter().map(|cpu| cpu % machine.cores).collect()
        };
        let whole_cores = cores(&own).difference(&cores(&taken)).count();
        assert_eq!(
            whole_cores,
            workers.min(machine.cores - cores(&taken).len())
        );
    }
}

#[test]
fn beside_threads_that_cannot_be_found_a_team_roams_with_room_for_them() {
    let machine = Mock::server(1);
    let team = machine.place_beside(5, 60, busy([57], 3));
    assert!(team.cpus().is_empty());
    assert_eq!(*team.roaming, Vec::from_iter(48..56));
    let blind = machine.place_beside(5, 60, busy([], usize::MAX));
    assert_eq!(blind.roaming.len(), 64);
}

#[test]
fn a_machine_that_tells_nothing_is_filled_from_the_caller_on() {
    let surroundings = Surroundings {
        topology: &Topology::read(&|_| String::new()),
        register: "/no/such/folder".as_ref(),
        allowed: vec![1, 3, 4, 9],
        caller: Some(4),
        load: Load::default(),
    };
    assert_eq!(Placement::among(&surroundings, 2).cpus(), [4, 9]);
}

#[test]
fn the_runnable_threads_are_found_and_the_rest_counted() {
    let proc = TempDir::new().unwrap();
    for (thread, state, cpu) in [
        ("90/task/90", "R", 1),
        ("70/task/70", "S", 2),
        ("70/task/71", "R", 1500),
        ("4000/task/4000", "R", 4),
    ] {
        let (folder, fields) = (proc.path().join(thread), "0 ".repeat(35));
        fs::create_dir_all(&folder).unwrap();
        fs::write(
            folder.join("stat"),
            format!("1 (a) R (b) {state} {fields}{cpu} 0\n"),
        )
        .unwrap();
    }
    std::os::unix::fs::symlink("90/task/90", proc.path().join("thread-self")).unwrap();
    let read = |runnable: usize, seconds| {
        let text = format!("0.1 0.1 0.1 {runnable}/80 90\n");
        fs::write(proc.path().join("loadavg"), text).unwrap();
        Load::read(proc.path(), Instant::now() + Duration::from_secs(seconds))
    };
    assert_eq!(read(1, 100), busy([], 0));
    assert_eq!(read(2, 100), busy([1500], 0));
    assert_eq!(read(5, 100), busy([1500, 4], 2));
    assert_eq!(read(5, 0), busy([], 4));
}
