// SPDX-License-Identifier: GPL-2.0

//! A spinlock for data that completions and timers touch.

use kernel::prelude::*;
use kernel::sync::lock::{self, spinlock::SpinLockBackend, Backend};

use crate::bindings;

/// A spinlock that is held with interrupts off.
pub(crate) type IrqLock<T> = lock::Lock<T, IrqSave>;

/// The name and the key of a lock class for this place in the source.
///
/// Generic code is compiled into each scheduler's module. Lockdep wants one address for a class's
/// name, and keeps it for as long as the key, so both come from a function of `fairio.ko`.
macro_rules! lock_class {
    ($name:literal) => {{
        #[inline(never)]
        fn class() -> (&'static CStr, Pin<&'static kernel::sync::LockClassKey>) {
            ($name, kernel::static_lock_class!())
        }
        class()
    }};
}
pub(crate) use lock_class;

/// Creates an [`IrqLock`] initialiser.
macro_rules! new_irq_lock {
    ($inner:expr, $name:literal) => {{
        let (name, key) = $crate::lock::lock_class!($name);
        $crate::lock::IrqLock::new($inner, name, key)
    }};
}
pub(crate) use new_irq_lock;

/// `spin_lock_irqsave()`.
pub(crate) struct IrqSave;

// SAFETY: A `spinlock_t` has one owner at a time, and `relock` is the default, which calls `lock`.
unsafe impl Backend for IrqSave {
    type State = bindings::spinlock_t;
    type GuardState = c_ulong;

    #[inline]
    unsafe fn init(ptr: *mut Self::State, name: *const c_char, key: *mut bindings::lock_class_key) {
        // SAFETY: The requirements are the same as those of this function.
        unsafe { SpinLockBackend::init(ptr, name, key) }
    }

    #[inline]
    unsafe fn lock(ptr: *mut Self::State) -> c_ulong {
        // SAFETY: The caller guarantees that `ptr` is an initialised lock.
        unsafe { bindings::fairio_helper_spin_lock_irqsave(ptr) }
    }

    /// Nothing here tries a lock, and failing is always allowed.
    unsafe fn try_lock(_ptr: *mut Self::State) -> Option<c_ulong> {
        None
    }

    #[inline]
    unsafe fn unlock(ptr: *mut Self::State, flags: &c_ulong) {
        // SAFETY: The caller guarantees that it holds the lock, so `flags` is from `lock`.
        unsafe { bindings::fairio_helper_spin_unlock_irqrestore(ptr, *flags) }
    }

    /// Every guard comes straight from `lock`, so there is nothing to check.
    #[inline]
    unsafe fn assert_is_held(_ptr: *mut Self::State) {}
}
