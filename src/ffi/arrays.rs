//! The caller's sizes, indices, arrays and text, checked as far as they can be.

use std::borrow::Cow;
use std::ffi::{CStr, c_char, c_void};
use std::mem::MaybeUninit;
use std::ops::Range;

use super::boundary::{Outcome, Refusal, decode};
use super::codes::{DFX_F32, DFX_F64};
use crate::completion::Values;

pub(super) fn size(name: &str, value: impl Into<i64>) -> Outcome<usize> {
    let value = value.into();
    usize::try_from(value)
        .map_err(|_| Refusal::input(format!("{name} is {value}, but it must not be negative")))
}

pub(super) fn expect_count(name: &str, count: usize, needed: usize) -> Outcome {
    if count == needed {
        return Ok(());
    }
    let message = format!("{name} has {count} values, but must have {needed}");
    Err(Refusal::input(message))
}

/// The address to make a slice from.
fn checked<T>(name: &str, pointer: *const T, len: usize) -> Outcome<*const T> {
    if len == 0 {
        Ok(std::ptr::dangling())
    } else if pointer.is_null() {
        Err(Refusal::null(name))
    } else if !pointer.is_aligned() {
        let message = format!("{name} is not aligned for its type");
        Err(Refusal::input(message))
    } else if len > isize::MAX as usize / size_of::<T>() {
        let message = format!("{name} cannot have as many as {len} values");
        Err(Refusal::input(message))
    } else {
        Ok(pointer)
    }
}

/// # Safety
/// `pointer` is null, or leads to `len` values that do not change while the slice is in use.
pub(super) unsafe fn slice<'a, T>(name: &str, pointer: *const T, len: usize) -> Outcome<&'a [T]> {
    let pointer = checked(name, pointer, len)?;
    // SAFETY: it is aligned, not null and not too long, and the caller vouches for the rest.
    Ok(unsafe { std::slice::from_raw_parts(pointer, len) })
}

/// # Safety
/// `pointer` is null, or leads to room for `len` values that nothing else is using.
pub(super) unsafe fn room<'a, T>(
    name: &str,
    pointer: *mut T,
    len: usize,
) -> Outcome<&'a mut [MaybeUninit<T>]> {
    let pointer = checked(name, pointer, len)?.cast_mut().cast();
    // SAFETY: as in `slice`.
    Ok(unsafe { std::slice::from_raw_parts_mut(pointer, len) })
}

/// As [`room`], for a result that the caller may decline with a null pointer.
pub(super) unsafe fn optional_room<'a, T>(
    name: &str,
    pointer: *mut T,
    len: usize,
) -> Outcome<&'a mut [MaybeUninit<T>]> {
    // SAFETY: the caller's.
    unsafe { room(name, pointer, if pointer.is_null() { 0 } else { len }) }
}

pub(super) fn fill<T>(room: &mut [MaybeUninit<T>], values: impl IntoIterator<Item = T>) {
    for (slot, value) in room.iter_mut().zip(values) {
        slot.write(value);
    }
}

/// # Safety
/// `pointer` is null, or leads to text that ends in a zero.
pub(super) unsafe fn text<'a>(name: &str, pointer: *const c_char) -> Outcome<&'a CStr> {
    let pointer = checked(name, pointer, 1)?;
    // SAFETY: it is not null, and the caller vouches for the rest.
    Ok(unsafe { CStr::from_ptr(pointer) })
}

/// The number of the first row, column, agent or block: 0 or 1.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Base(pub i32);

impl Base {
    pub fn new(base: i32) -> Outcome<Self> {
        decode("base", base, "0 or 1", &[(0, Self(0)), (1, Self(1))])
    }

    /// The caller's number for a position, which is below 2³¹ − 1.
    pub fn number(self, position: usize) -> i32 {
        position as i32 + self.0
    }

    /// The position of `index` among `count` things.
    pub fn position(self, name: &str, index: i32, count: usize) -> Outcome<usize> {
        match usize::try_from(i64::from(index) - i64::from(self.0)) {
            Ok(position) if position < count => Ok(position),
            _ => Err(Refusal::input(format!(
                "{name} is {index}, but there are {count}, counted from {}",
                self.0
            ))),
        }
    }

    /// The positions of `count` things from `first`, among `total` that are each called `noun`.
    pub fn run(self, noun: &str, first: i32, count: i32, total: usize) -> Outcome<Range<usize>> {
        let (count, start) = (size("count", count)?, self.position("first", first, total)?);
        match total - start {
            left if count <= left => Ok(start..start + count),
            left => Err(Refusal::input(format!(
                "count is {count}, but only {left} {noun}s start at {noun} {first}"
            ))),
        }
    }

    /// The positions of `indices` among `count` things. Those counted from 0 are not copied.
    pub fn positions<'a>(
        self,
        name: &str,
        indices: &'a [i32],
        count: usize,
    ) -> Outcome<Cow<'a, [u32]>> {
        let shift = |index: &i32| index.wrapping_sub(self.0).cast_unsigned();
        // Without a branch, so that it runs at the speed of memory.
        if indices.iter().map(shift).fold(0, u32::max) as usize >= count {
            for (at, &index) in indices.iter().enumerate() {
                if shift(&index) as usize >= count {
                    self.position(&self.element(name, at), index, count)?;
                }
            }
        }
        Ok(match self.0 {
            0 => Cow::Borrowed(bytemuck::cast_slice(indices)),
            _ => indices.iter().map(shift).collect(),
        })
    }

    /// An array's element, as the caller would write it.
    pub fn element(self, name: &str, at: usize) -> String {
        match self.0 {
            0 => format!("{name}[{at}]"),
            _ => format!("{name}({})", at + 1),
        }
    }
}

/// The caller's array of either precision. It is a pointer, not a reference, because the caller
/// may write to the array between calls.
#[derive(Clone, Copy)]
pub(super) enum Floats {
    F32(*const [f32]),
    F64(*const [f64]),
}

impl Floats {
    /// # Safety
    /// `pointer` is null, or leads to `len` values of the type for as long as the result is used.
    pub unsafe fn new(name: &str, pointer: *const c_void, code: i32, len: usize) -> Outcome<Self> {
        use std::ptr::slice_from_raw_parts as from_parts;
        match code {
            DFX_F32 => Ok(Self::F32(from_parts(
                checked(name, pointer.cast(), len)?,
                len,
            ))),
            DFX_F64 => Ok(Self::F64(from_parts(
                checked(name, pointer.cast(), len)?,
                len,
            ))),
            _ => Err(Refusal::input(format!(
                "the type of {name} is {code}, but it must be DFX_F32 or DFX_F64"
            ))),
        }
    }

    pub fn values<'a>(self) -> Values<'a> {
        // SAFETY: `new` checked the pointer, and its caller vouches for the lifetime.
        unsafe {
            match self {
                Self::F32(values) => (&*values).into(),
                Self::F64(values) => (&*values).into(),
            }
        }
    }

    pub fn matrix_values<'a>(self) -> crate::regression::Values<'a> {
        // SAFETY: as in `values`.
        unsafe {
            match self {
                Self::F32(values) => (&*values).into(),
                Self::F64(values) => (&*values).into(),
            }
        }
    }

    pub fn to_vec(self) -> Vec<f64> {
        let values = self.values();
        (0..values.len()).map(|at| values.get(at)).collect()
    }

    pub fn finite(self, name: &str, base: Base) -> Outcome<Self> {
        match self.values() {
            Values::F32(values) => check_each(name, &values, base, FINITE, f32::is_finite)?,
            Values::F64(values) => check_finite(name, &values, base)?,
        }
        Ok(self)
    }

    pub fn weights(self, name: &str, base: Base) -> Outcome<Self> {
        let rule = "finite and not negative";
        match self.values() {
            Values::F32(values) => {
                check_each(name, &values, base, rule, |x| x.is_finite() & (x >= 0.0))?
            }
            Values::F64(values) => {
                check_each(name, &values, base, rule, |x| x.is_finite() & (x >= 0.0))?
            }
        }
        Ok(self)
    }
}

const FINITE: &str = "finite";

pub(super) fn check_finite(name: &str, values: &[f64], base: Base) -> Outcome {
    check_each(name, values, base, FINITE, f64::is_finite)
}

pub(super) fn check_each<T: Copy + std::fmt::Display>(
    name: &str,
    values: &[T],
    base: Base,
    rule: &str,
    is_valid: impl Fn(T) -> bool,
) -> Outcome {
    // Without a branch, so that it runs at the speed of memory.
    if values.iter().fold(true, |all, &x| all & is_valid(x)) {
        return Ok(());
    }
    let at = values.iter().take_while(|&&x| is_valid(x)).count();
    let (element, value) = (base.element(name, at), values[at]);
    let message = format!("{element} is {value}, but it must be {rule}");
    Err(Refusal::input(message))
}
