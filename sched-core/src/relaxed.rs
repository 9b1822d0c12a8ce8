// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A typed cell that any CPU may read without a lock.

use core::marker::PhantomData;
use core::sync::atomic::{AtomicU64, Ordering};

use crate::{FlowId, Nanos, Share, VirtualTime, Weight};

/// A value that fits a [`Relaxed`] cell.
pub trait Word: Copy {
    /// The value's bits.
    fn into_word(self) -> u64;
    /// The inverse of [`Word::into_word`]. Its result for other bits is unspecified.
    fn from_word(word: u64) -> Self;
}

macro_rules! words {
    ($($type:ty: |$value:ident| $into:expr, |$word:ident| $from:expr;)*) => {$(
        impl Word for $type {
            #[inline]
            fn into_word(self) -> u64 {
                let $value = self;
                $into
            }

            #[inline]
            fn from_word($word: u64) -> Self {
                $from
            }
        }
    )*};
}

words! {
    bool: |value| value.into(), |word| word != 0;
    u32: |value| value.into(), |word| word as u32;
    u64: |value| value, |word| word;
    FlowId: |value| value.index() as u64, |word| FlowId::wrapping(word);
    Nanos: |value| value.0, |word| Nanos(word);
    Share: |value| value.0.into(), |word| Share(word as u32);
    VirtualTime: |value| value.0, |word| VirtualTime(word);
    Weight: |value| value.0.into(), |word| Weight(word as u16);
}

/// `READ_ONCE` and `WRITE_ONCE` for a `T`: never torn, and ordered with nothing.
#[repr(transparent)]
pub struct Relaxed<T>(AtomicU64, PhantomData<T>);

impl<T: Word> Relaxed<T> {
    /// A cell that holds `value`.
    #[inline]
    pub fn new(value: T) -> Self {
        Self(AtomicU64::new(value.into_word()), PhantomData)
    }

    /// A recent value.
    #[inline]
    pub fn get(&self) -> T {
        T::from_word(self.0.load(Ordering::Relaxed))
    }

    /// Replaces the value.
    #[inline]
    pub fn set(&self, value: T) {
        self.0.store(value.into_word(), Ordering::Relaxed);
    }

    /// Replaces the value, and returns the old one.
    #[inline]
    pub fn swap(&self, value: T) -> T {
        T::from_word(self.0.swap(value.into_word(), Ordering::Relaxed))
    }
}

impl Relaxed<u64> {
    /// Adds atomically, and wraps.
    #[inline]
    pub fn add(&self, amount: u64) {
        self.0.fetch_add(amount, Ordering::Relaxed);
    }

    /// Subtracts atomically, and wraps.
    #[inline]
    pub fn subtract(&self, amount: u64) {
        self.0.fetch_sub(amount, Ordering::Relaxed);
    }
}

impl Relaxed<Nanos> {
    /// Adds atomically, and wraps.
    #[inline]
    pub fn extend(&self, more: Nanos) {
        self.0.fetch_add(more.0, Ordering::Relaxed);
    }
}

impl<T: Word + Default> Default for Relaxed<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}
