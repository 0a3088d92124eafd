//! The ways of reading that only large problems or large teams choose, forced on a small one.

use super::certificate::{in_one_pass, in_two_passes, suits_one_pass};
use super::entries::keys;
use super::rows::descent::{StepRule, descend};
use super::rows::tiles::Tiled;
use super::rows::workspace::Workspace;
use super::storage::index;
use super::storage::state::State;
use super::{Bias, Entries, Options};
use crate::Settings;
use crate::engine::{Board, Peers, Tally, Team};
use crate::kernels::dense::{lanes, lanes_mut};
use crate::kernels::zeroed_vec;
use crate::random::{normal, stream};

const SHAPE: (usize, usize) = (1500, 12);

/// Sorted by row. Column `c` has about one row in `c + 1`.
fn entries(shape: (usize, usize)) -> Entries<'static> {
    let mut rng = stream(7, 0);
    let cells = (0..shape.0 as u32).flat_map(|row| (0..shape.1 as u32).map(move |col| (row, col)));
    let (rows, cols): (Vec<_>, Vec<_>) = cells.filter(|&(_, col)| rng.u32(..=col) == 0).unzip();
    let values: Vec<_> = rows.iter().map(|_| 2.0 + normal(&mut rng)).collect();
    Entries::new(shape, rows, cols, values).unwrap()
}

fn team(workers: usize) -> Team {
    Team::new(&Settings::default(), workers).unwrap()
}

fn state(rank: usize, team: &Team) -> State<f32> {
    let (entries, options) = (entries(SHAPE), Options::default());
    let mut state = State::new(&entries, &options, rank, 3, team, &Peers::default()).unwrap();
    state.set_penalties(0.1, 0.2, 0.3);
    state.start(None, [1.0, 1.0], 1, team).unwrap();
    state
}

#[track_caller]
fn assert_close(actual: &[f64], expected: &[f64], tolerance: f64) {
    for (actual, expected) in actual.iter().zip(expected) {
        assert!(
            (actual - expected).abs() <= tolerance * (1.0 + expected.abs()),
            "{actual} against {expected}"
        );
    }
}

fn total(tallies: impl IntoIterator<Item = Tally>) -> [f64; 4] {
    let mut sum = Tally::default();
    tallies.into_iter().for_each(|tally| sum += tally);
    sum.into()
}

#[test]
fn any_team_sorts_as_a_stable_sort_does() {
    let entries = entries((60, 2000));
    let dense = Entries::new(
        (40, 3),
        (0..4000).map(|at| at / 100).collect::<Vec<_>>(),
        (0..4000).map(|at| at % 3).collect::<Vec<_>>(),
        vec![1.0; 4000],
    )
    .unwrap();
    for (entries, workers) in [(&entries, 1), (&dense, 2), (&dense, 9)] {
        let built = index::build::<f64>(
            entries,
            Bias::None,
            Vec::new(),
            &team(workers),
            &Peers::default(),
        );
        for (side, index) in built.unwrap().0.iter().enumerate() {
            let (keys, others) = keys(entries, side);
            let mut expected: Vec<_> = keys
                .iter()
                .zip(others)
                .map(|(&key, &other)| (key as usize, other as usize))
                .collect();
            expected.sort_by_key(|&(key, _)| key);
            let sorted = (0..index.rows()).flat_map(|key| {
                let row = index.row(key);
                row.entries[..row.len]
                    .iter()
                    .map(move |entry| (key, entry.other()))
            });
            assert_eq!(sorted.collect::<Vec<_>>(), expected);
        }
    }
}

#[test]
fn one_pass_certifies_as_two_do() {
    for (rank, workers) in [(3, 1), (30, 2), (40, 3)] {
        let team = team(workers);
        let state = state(rank, &team);
        assert!(suits_one_pass(&state, workers));
        let mut workspaces: Vec<_> = (0..workers)
            .map(|_| Workspace::new(&state, workers))
            .collect();
        let mut workspaces: Vec<_> = workspaces.iter_mut().collect();
        let two = total(in_two_passes(&state, &team, &mut workspaces).unwrap());
        // The second time, the workers have their sums from the first.
        for _ in 0..2 {
            let one = in_one_pass(&state, &team, &mut workspaces).unwrap();
            assert_close(&total(one), &two, 1e-3);
        }
    }
}

#[test]
fn tiles_give_the_gradients_of_a_plain_loop() {
    let state = state(30, &Team::inline());
    let (layout, mut workspace) = (state.layout, Workspace::new(&state, 1));
    for block in state.sides[0].own.len()..state.blocks() {
        workspace.read(&state, block, 0, false);
        let (table, least_len) = (state.sides[0].table(layout.lines, false), 200);
        let (mut gradients, factors) = (zeroed_vec(state.block_lines()), &workspace.factors[..]);
        let loss = state.simd.run(Tiled {
            state: &state,
            block,
            factors,
            table,
            tile_bytes: 1 << 14,
            least_len,
            gradients: &mut gradients,
        });

        let mut expected_loss = 0.0;
        let vectors = lanes::<f32>(factors)
            .chunks(layout.width)
            .zip(lanes_mut::<f32>(&mut gradients).chunks(layout.width));
        for (row, (x, gradient)) in state.rows_of(block).1.zip(vectors) {
            let (row, mut expected) = (state.sides[1].index.row(row), vec![0.0; layout.width]);
            for entry in row.entries[..row.len]
                .iter()
                .filter(|_| row.len >= least_len)
            {
                let mut y = vec![0.0; layout.width];
                (state.sides[0].board).load(entry.other() * layout.width, &mut y);
                let residual =
                    f64::from(x.iter().zip(&y).map(|(x, y)| x * y).sum::<f32>() - entry.value);
                expected_loss += residual * residual;
                expected
                    .iter_mut()
                    .zip(y)
                    .for_each(|(sum, y)| *sum += residual * f64::from(y));
            }
            let gradient: Vec<_> = gradient.iter().map(|&lane| f64::from(lane)).collect();
            assert_close(&gradient, &expected, 1e-3);
        }
        assert_close(&[loss], &[expected_loss], 1e-5);
    }
}

#[test]
fn packed_factors_measure_nearly_as_whole_ones_do() {
    let team = Team::inline();
    let measure = |state: &State<f32>, may_round: bool| {
        let mut workspace = Workspace::new(state, 1);
        total((0..state.blocks()).map(|block| {
            workspace.read(state, block, 0, may_round);
            descend(state, block, StepRule::NONE, None, &mut workspace)
        }))
    };
    for rank in [30, 60] {
        let mut state = state(rank, &team);
        let expected = measure(&state, false);
        for side in &mut state.sides {
            side.packed = Some(Board::zeroed(side.index.rows() * state.layout.width / 2));
        }
        state.start(None, [1.0, 1.0], 1, &team).unwrap();
        assert_close(&measure(&state, false), &expected, 1e-5);
        let packed = measure(&state, true);
        assert_close(&packed[..3], &expected[..3], 1e-2);
        assert_ne!(packed, measure(&state, false));
    }
}
