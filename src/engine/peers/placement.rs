//! Keeps a rank's workers inside the CPUs that its launcher gave it, and off those of other ranks.

use std::cmp::Ordering;

use super::Peers;
use crate::engine::{Team, Topology, affinity, cgroup, usable_cpus};
use crate::{Error, Pinning, Result, Settings};

/// A cgroup's identity on its host, and the whole CPUs of its quota.
type Quota = [u64; 2];

/// A rank's part of its machine.
#[derive(Debug, PartialEq)]
pub(super) struct Share {
    /// The rank's slice of a mask that it may share with others. There may be none.
    cpus: Vec<usize>,
    workers: usize,
}

impl Share {
    pub fn agree(peers: &Peers, host: &str) -> Result<Self> {
        let mut mask = affinity::callers_cpus();
        Topology::of_machine().sort(&mut mask);
        let hosts = peers.gather(host.as_bytes())?;
        let (mut masks, mut quotas) = (peers.gather(&mask)?, peers.gather(&own_quotas())?);
        for rank in (0..hosts.len()).filter(|&rank| hosts[rank] != host.as_bytes()) {
            masks[rank].clear();
            quotas[rank].clear();
        }
        let mut share = Self::of(peers.rank(), &masks, &quotas);
        share.cpus = affinity::cores_first(&share.cpus);
        Ok(share)
    }

    /// Ranks with one mask get a slice of it each. Masks that merely overlap are not pinned in.
    /// Ranks under one quota get equal parts of it.
    fn of(rank: usize, masks: &[Vec<usize>], quotas: &[Vec<Quota>]) -> Self {
        let mask = &masks[rank];
        let overlaps = |other: &&Vec<usize>| other.iter().any(|cpu| mask.contains(cpu));
        let sharers = masks.iter().filter(overlaps).count().max(1);
        let place = masks[..rank].iter().filter(overlaps).count();
        let each = mask.len() / sharers;
        let cpus = match masks.iter().filter(overlaps).all(|other| other == mask) {
            true => mask[place * each..][..each].to_vec(),
            false => Vec::new(),
        };
        let part = |quota: &Quota| {
            quota[1] as usize / quotas.iter().filter(|other| other.contains(quota)).count()
        };
        let workers = quotas[rank].iter().map(part).fold(each, usize::min).max(1);
        Self { cpus, workers }
    }

    /// A rank that fills its slice takes it. A smaller team is placed as any other is, so that it
    /// also avoids other jobs, and the ranks of other communicators.
    fn pinning(&self, workers: usize) -> Pinning {
        match workers.cmp(&self.cpus.len()) {
            Ordering::Less => Pinning::Inherited,
            Ordering::Equal => Pinning::Cpus(self.cpus.clone()),
            Ordering::Greater => Pinning::Off,
        }
    }
}

/// Containers see one group under different paths, or different groups under one. Inodes differ.
fn own_quotas() -> Vec<Quota> {
    #[cfg(unix)]
    let identity = |folder| {
        Some(std::os::unix::fs::MetadataExt::ino(
            &std::fs::metadata(folder).ok()?,
        ))
    };
    #[cfg(not(unix))]
    let identity = |_: String| None;
    let quotas = cgroup::cpu_quotas(&cgroup::read_file).into_iter();
    (quotas.filter_map(|(folder, cpus)| Some([identity(folder)?, cpus]))).collect()
}

impl Peers {
    /// The default number of workers, for a rank that may share its CPUs with others.
    pub(crate) fn usable_cpus(&self, settings: &Settings) -> usize {
        match (
            self.0.as_ref().and_then(|group| group.share.get()),
            &settings.pinning,
        ) {
            (None, _) | (_, Pinning::Cpus(_)) => usable_cpus(settings),
            (Some(share), _) => usable_cpus(settings).min(share.workers),
        }
    }
}

impl Team {
    /// As [`Team::for_work`], for one rank of `settings.peers`. Among several, the team is never
    /// inline, because the calling thread carries the messages.
    pub fn for_rank(settings: &Settings, useful_workers: usize, is_tiny: bool) -> Result<Self> {
        let peers = &settings.peers;
        let share = peers.0.as_ref().and_then(|group| group.share.get());
        let Some(share) = share.filter(|_| !peers.is_alone()) else {
            return Self::for_work(settings, useful_workers, is_tiny);
        };
        if settings.deterministic {
            let rule = "a solve across ranks has no deterministic schedule";
            return Err(Error::setting("deterministic", "set", rule));
        }
        let shaping = (settings.method, settings.seed);
        peers.require_same("method and seed", &shaping)?;
        peers.require_same("bounds", &(settings.update_bound, settings.delay_bound))?;

        let usable = peers.usable_cpus(settings);
        let workers = (settings.threads).unwrap_or(usable.min(useful_workers).max(1));
        let pinning = match &settings.pinning {
            Pinning::Inherited => share.pinning(workers),
            chosen => chosen.clone(),
        };
        let settings = settings.clone();
        Self::new(
            &Settings {
                pinning,
                ..settings
            },
            workers,
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_two_ranks_pin_to_one_cpu() {
        let cpus = |masks: &[Vec<usize>]| -> Vec<_> {
            let ranks = 0..masks.len();
            let quotas = vec![Vec::new(); masks.len()];
            ranks
                .map(|rank| Share::of(rank, masks, &quotas).cpus)
                .collect()
        };
        let (socket, other) = (vec![0, 8, 1, 9], vec![2, 10]);
        let masks = [socket.clone(), other.clone(), socket.clone()];
        assert_eq!(cpus(&masks), [vec![0, 8], other, vec![1, 9]]);
        assert!(cpus(&vec![vec![0, 1]; 3]).concat().is_empty());
        assert!(cpus(&[socket, vec![0]]).concat().is_empty());
    }

    #[test]
    fn ranks_under_one_quota_share_it() {
        let (job, task) = ([1, 12], [2, 2]);
        let quotas = [
            vec![job],
            vec![job],
            vec![task, job],
            vec![[3, 12]],
            vec![],
            vec![[4, 0]],
        ];
        let masks = vec![Vec::from_iter(0..96); 6];
        let workers = [0, 1, 2, 3, 4, 5].map(|rank| Share::of(rank, &masks, &quotas).workers);
        assert_eq!(workers, [4, 4, 2, 12, 16, 1]);
    }

    #[test]
    fn a_rank_that_leaves_cpus_idle_looks_out_for_other_communicators() {
        let share = Share::of(1, &vec![vec![0, 1, 2, 3]; 2], &[vec![], vec![]]);
        let expected = [Pinning::Inherited, Pinning::Cpus(vec![2, 3]), Pinning::Off];
        assert_eq!([1, 2, 3].map(|workers| share.pinning(workers)), expected);
    }
}
