// SPDX-License-Identifier: GPL-2.0

//! Initialisers that build a value in place, with the syntax of pin-init.
//!
//! pin-init also proves that nothing moves a field which must stay pinned. This does not: it relies
//! on the same code being compiled against pin-init for other kernels.

#![no_std]

use core::convert::Infallible;
use core::marker::PhantomData;
use core::pin::Pin;

pub use macros::{pin_data, pinned_drop};
pub use PinInit as Init;

/// A recipe for a `T`.
///
/// # Safety
///
/// `init_at` must leave a valid `T` if it succeeds, and nothing to drop if it fails.
pub unsafe trait PinInit<T, E = Infallible>: Sized {
    /// Builds the value at `slot`.
    ///
    /// # Safety
    ///
    /// `slot` must be valid for writes, and the value must stay there until it is dropped.
    unsafe fn init_at(self, slot: *mut T) -> Result<(), E>;
}

// SAFETY: It writes a whole `T`.
unsafe impl<T> PinInit<T> for T {
    #[inline]
    unsafe fn init_at(self, slot: *mut T) -> Result<(), Infallible> {
        // SAFETY: `slot` is valid for writes.
        unsafe { slot.write(self) };
        Ok(())
    }
}

struct FromClosure<F, T, E>(F, PhantomData<fn(*mut T) -> E>);

// SAFETY: The caller of `from_closure` guarantees it.
unsafe impl<F: FnOnce(*mut T) -> Result<(), E>, T, E> PinInit<T, E> for FromClosure<F, T, E> {
    #[inline]
    unsafe fn init_at(self, slot: *mut T) -> Result<(), E> {
        (self.0)(slot)
    }
}

/// Makes an initialiser of a closure.
///
/// # Safety
///
/// `init` must behave as [`PinInit`] demands of `init_at`.
#[inline]
pub unsafe fn from_closure<T, E>(init: impl FnOnce(*mut T) -> Result<(), E>) -> impl PinInit<T, E> {
    FromClosure(init, PhantomData)
}

/// Builds an array from an initialiser for each index.
pub fn pin_init_array_from_fn<I: PinInit<T>, const N: usize, T>(
    mut element: impl FnMut(usize) -> I,
) -> impl PinInit<[T; N]> {
    let init = move |array: *mut [T; N]| {
        (0..N).try_for_each(|index| {
            let init = element(index);
            // SAFETY: The index is in range, and an element stays where its array does.
            unsafe { init.init_at(array.cast::<T>().add(index)) }
        })
    };
    // SAFETY: It builds every element, and cannot fail.
    unsafe { from_closure(init) }
}
pub use pin_init_array_from_fn as init_array_from_fn;

/// [`from_closure`], for what cannot fail.
///
/// # Safety
///
/// As for that.
pub unsafe fn init_from_closure<T>(
    init: impl FnOnce(*mut T) -> Result<(), core::convert::Infallible>,
) -> impl PinInit<T> {
    // SAFETY: The caller guarantees it.
    unsafe { from_closure(init) }
}

/// `Drop` for a pinned value. Implement it under [`pinned_drop`], and never call it.
pub trait PinnedDrop {
    /// Runs as the value is dropped.
    fn drop(self: Pin<&mut Self>);
}

/// Drops a field that has been built, if a later one fails.
#[doc(hidden)]
pub struct Built<T>(*mut T);

impl<T> Built<T> {
    /// # Safety
    ///
    /// `field` must hold a valid `T` that nothing else drops, unless the result is forgotten.
    #[inline]
    pub unsafe fn new(field: *mut T) -> Self {
        Self(field)
    }
}

impl<T> Drop for Built<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: The caller of `new` guarantees it.
        unsafe { self.0.drop_in_place() }
    }
}

/// An initialiser of a struct: `field`, `field: value` or `field <- initialiser` for each field.
#[macro_export]
macro_rules! pin_init {
    ($($body:tt)*) => { $crate::init_struct!(::core::convert::Infallible, $($body)*) };
}
pub use pin_init as init;

#[doc(hidden)]
#[macro_export]
macro_rules! init_struct {
    ($error:ty, &$this:ident in $type:path { $($fields:tt)* }) => {{
        let init = move |slot: *mut $type| -> ::core::result::Result<(), $error> {
            // SAFETY: `slot` is valid for writes, and so is not null.
            let $this = unsafe { ::core::ptr::NonNull::new_unchecked(slot) };
            $crate::init_fields!(slot, $type, [], $($fields)*);
            Ok(())
        };
        // SAFETY: `init_fields` builds every field, or drops those that it has built.
        unsafe { $crate::from_closure::<$type, $error>(init) }
    }};
    ($error:ty, $type:path { $($fields:tt)* }) => {
        $crate::init_struct!($error, &_this in $type { $($fields)* })
    };
}

#[doc(hidden)]
#[macro_export]
macro_rules! init_fields {
    ($slot:ident, $type:path, [$($done:ident)*],) => {
        // This compiles only if each field was named once.
        let _ = |$type { $($done: _),* }: &$type| ();
    };
    ($slot:ident, $type:path, [$($done:ident)*], $field:ident <- $init:expr $(, $($rest:tt)*)?) => {
        let init = $init;
        // SAFETY: `slot` is valid for writes.
        let field = unsafe { &raw mut (*$slot).$field };
        // SAFETY: A field stays where its struct does.
        unsafe { $crate::PinInit::init_at(init, field) }?;
        $crate::init_fields!(@built field, $slot, $type, [$($done)* $field], $($($rest)*)?);
    };
    ($slot:ident, $type:path, [$($done:ident)*], $field:ident: $value:expr $(, $($rest:tt)*)?) => {
        let value = $value;
        // SAFETY: `slot` is valid for writes.
        let field = unsafe { &raw mut (*$slot).$field };
        // SAFETY: So is its field.
        unsafe { field.write(value) };
        $crate::init_fields!(@built field, $slot, $type, [$($done)* $field], $($($rest)*)?);
    };
    ($slot:ident, $type:path, $done:tt, $field:ident $(, $($rest:tt)*)?) => {
        $crate::init_fields!($slot, $type, $done, $field: $field, $($($rest)*)?);
    };
    (@built $field:ident, $($rest:tt)*) => {
        // SAFETY: The field has just been built, and its struct is not dropped if a later one fails.
        let built = unsafe { $crate::Built::new($field) };
        $crate::init_fields!($($rest)*);
        ::core::mem::forget(built);
    };
}
