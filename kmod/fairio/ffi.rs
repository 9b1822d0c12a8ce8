// SPDX-License-Identifier: GPL-2.0

//! Memory that C owns or shares.

use core::mem::MaybeUninit;

use kernel::prelude::*;
use kernel::types::Opaque;

use crate::bindings;

/// A C object at a fixed address, whose accesses the kernel serialises.
#[repr(transparent)]
pub(crate) struct Static<T>(Opaque<T>);

// SAFETY: It only hands out a raw pointer.
unsafe impl<T> Sync for Static<T> {}

impl<T> Static<T> {
    pub(crate) const fn zeroed() -> Self {
        // SAFETY: `Opaque` may hold any bytes.
        Self(unsafe { core::mem::zeroed() })
    }

    #[inline]
    pub(crate) fn get(&self) -> *mut T {
        self.0.get()
    }
}

/// What a user wrote to a file.
///
/// # Safety
///
/// `buffer` must hold `length` bytes that do not change for `'a`.
pub(crate) unsafe fn text_of<'a>(buffer: *const c_char, length: usize) -> Result<&'a str> {
    // SAFETY: The caller guarantees it.
    let bytes = unsafe { core::slice::from_raw_parts(buffer, length) };
    Ok(core::str::from_utf8(bytes)?.trim_end_matches('\0'))
}

/// Moves `value` to the heap. `KBox::new` cannot take flags from C.
///
/// # Safety
///
/// `gfp` must suit the calling context.
pub(crate) unsafe fn allocate<T>(value: T, gfp: bindings::gfp_t) -> *mut T {
    build_assert!(align_of::<T>() <= align_of::<u64>());
    // SAFETY: `gfp` suits the context.
    let memory = unsafe { bindings::fairio_helper_kzalloc(size_of::<T>(), gfp) }.cast::<T>();
    if !memory.is_null() {
        // SAFETY: The memory is new, large enough, and aligned as for a `u64` at least.
        unsafe { memory.write(value) };
    }
    memory
}

/// Builds a large value in a frame of its own, so that several do not add up on the stack.
pub(crate) fn outlined<T>(make: impl FnOnce() -> T) -> impl Init<T> {
    #[inline(never)]
    fn build<T>(slot: &mut MaybeUninit<T>, make: impl FnOnce() -> T) {
        slot.write(make());
    }
    let init = |slot: *mut T| {
        // SAFETY: `slot` is valid for writes, and ours for the call.
        build(unsafe { &mut *slot.cast() }, make);
        Ok(())
    };
    // SAFETY: It writes the whole value, and cannot fail.
    unsafe { pin_init::init_from_closure(init) }
}
