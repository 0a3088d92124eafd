//! Parses a file on several threads, and merges the results in the file's order.

use std::borrow::Cow;
use std::fmt::Display;

use parking_lot::{Condvar, Mutex};

use super::encoding::{Encoding, decode_lines};
use super::input::Input;
use crate::engine::check_memory;
use crate::error::catch_panic;
use crate::io::errors::error_at;
use crate::{Error, ErrorKind, Result};

/// Some whole lines of a file, each ending in `\n`.
#[derive(Clone, Copy)]
pub(crate) struct Chunk<'a> {
    pub name: &'a str,
    pub text: &'a str,
    pub first_line: u64,
}

impl<'a> Chunk<'a> {
    /// Each line's number and its text, without the line end.
    pub fn lines(self) -> impl Iterator<Item = (u64, &'a str)> {
        (self.first_line..).zip(self.text.split_terminator('\n'))
    }

    pub fn error(self, line: u64, cause: impl Display) -> Error {
        error_at(self.name, line, cause)
    }
}

/// Whose turn it is to merge.
struct Merging<M> {
    merge: M,
    next_chunk: u64,
    failure: Option<Error>,
    saw_legacy_text: bool,
}

impl Input {
    /// Reads the rest of the file. Each thread has a state, made by `new_state` from the thread's
    /// index. It calls `parse` on a chunk, then, in the file's order and one at a time, `merge`,
    /// which should move the chunk's results out of the state. Returns the states by index, or the
    /// error that comes first in the file.
    pub fn parse_chunks<S: Send>(
        &mut self,
        new_state: impl Fn(usize) -> S + Sync,
        parse: impl Fn(&mut S, Chunk<'_>) -> Result<()> + Sync,
        merge: impl FnMut(&mut S) -> Result<()> + Send,
    ) -> Result<Vec<S>> {
        let name = self.name.clone();
        let helpers = if self.is_small() { 0 } else { self.parsers - 1 };
        let reading = Mutex::new((&mut *self, 0_u64));
        let turn_changed = Condvar::new();
        let merging = Mutex::new(Merging {
            merge,
            next_chunk: 0,
            failure: None,
            saw_legacy_text: false,
        });
        let work = |index: usize| {
            let (mut state, mut bytes) = (new_state(index), Vec::new());
            loop {
                let (first_line, number) = {
                    let (input, chunks) = &mut *reading.lock();
                    *chunks += 1;
                    (input.next_own_chunk(&mut bytes), *chunks - 1)
                };
                let text = decode_lines(&bytes);
                let parsed = first_line.and_then(|first_line| {
                    let (name, text) = (&name, &text);
                    let chunk = first_line.map(|first_line| Chunk {
                        name,
                        text,
                        first_line,
                    });
                    let outcome = chunk.map(|chunk| guarded(|| parse(&mut state, chunk)));
                    outcome.transpose()
                });
                let mut turn = merging.lock();
                turn_changed.wait_while(&mut turn, |turn| turn.next_chunk != number);
                turn.next_chunk += 1;
                turn_changed.notify_all();
                if turn.failure.is_some() || matches!(parsed, Ok(None)) {
                    return state;
                }
                turn.saw_legacy_text |= matches!(text, Cow::Owned(_));
                let merged = parsed.and_then(|_| guarded(|| (turn.merge)(&mut state)));
                if let Err(error) = merged {
                    turn.failure = Some(error);
                    return state;
                }
            }
        };
        let states = std::thread::scope(|scope| {
            let work = &work;
            let spawn =
                |index| std::thread::Builder::new().spawn_scoped(scope, move || work(index));
            // If the system refuses a thread, those that there are read the whole file.
            let threads: Vec<_> = (1..=helpers).map_while(|index| spawn(index).ok()).collect();
            let mut states = vec![work(0)];
            let rethrow = |payload| std::panic::resume_unwind(payload);
            states.extend(
                threads
                    .into_iter()
                    .map(|t| t.join().unwrap_or_else(rethrow)),
            );
            states
        });
        let outcome = merging.into_inner();
        if outcome.saw_legacy_text {
            self.storage.encoding = Encoding::Windows1252;
        }
        outcome.failure.map_or(Ok(states), Err)
    }
}

/// A panic must not skip a turn, or the other threads would wait for ever.
fn guarded(step: impl FnOnce() -> Result<()>) -> Result<()> {
    catch_panic(ErrorKind::Internal, "a parser", step)
}

/// Moves `part` to the end of `whole`, or says that the file `name` does not fit in memory.
pub(crate) fn append<T>(whole: &mut Vec<T>, part: &mut Vec<T>, name: &str) -> Result<()> {
    if whole.capacity() - whole.len() < part.len() {
        let more = part.len().max(whole.len() / 2);
        let bytes = (whole.len() + more) * size_of::<T>();
        // A reader grows several arrays side by side, and the largest is about half of them.
        check_memory(2 * bytes, &format!("reading more of {name}"))?;
        whole.try_reserve_exact(more).map_err(|_| {
            let mebibytes = bytes >> 20;
            let message = format!("{name} does not fit in memory: {mebibytes} MiB were refused");
            Error::new(ErrorKind::TooLarge, message)
        })?;
    }
    whole.append(part);
    Ok(())
}

/// How many of `most` threads are worth starting for a pass over `items`.
pub(in crate::io) fn threads_for(items: usize, most: usize) -> usize {
    most.min(items / 200_000).max(1)
}

/// Runs `job` on each item, on as many threads, and returns the results in any order.
pub(in crate::io) fn on_threads<T: Send, R: Send>(
    items: Vec<T>,
    job: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    let (helpers, waiting, results) = (items.len(), Mutex::new(items), Mutex::new(Vec::new()));
    let work = || {
        let next = || waiting.lock().pop();
        while let Some(result) = next().map(&job) {
            results.lock().push(result);
        }
    };
    std::thread::scope(|scope| {
        // If the system refuses a thread, the others take its item.
        (1..helpers).for_each(|_| drop(std::thread::Builder::new().spawn_scoped(scope, work)));
        work();
    });
    results.into_inner()
}
