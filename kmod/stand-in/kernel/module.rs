// SPDX-License-Identifier: GPL-2.0

//! A module's entry, its exit and its description.

use crate::bindings;
use crate::prelude::*;

/// The kernel's record of a module.
pub struct ThisModule(*mut bindings::module);

// SAFETY: It only hands out a raw pointer.
unsafe impl Sync for ThisModule {}

impl ThisModule {
    /// # Safety
    ///
    /// `module` must be `THIS_MODULE`.
    #[doc(hidden)]
    pub const unsafe fn from_ptr(module: *mut bindings::module) -> Self {
        Self(module)
    }

    /// `THIS_MODULE`.
    pub const fn as_ptr(&self) -> *mut bindings::module {
        self.0
    }
}

/// A module's state, which is dropped when it is unloaded.
pub trait Module: Sized + Send + Sync {
    /// Runs when the module is loaded.
    fn init(module: &'static ThisModule) -> Result<Self>;
}

/// As [`Module`], for a state that must not move.
pub trait InPlaceModule: Sized + Send + Sync {
    /// Runs when the module is loaded.
    fn init(module: &'static ThisModule) -> impl PinInit<Self, Error>;
}

impl<T: Module> InPlaceModule for T {
    fn init(module: &'static ThisModule) -> impl PinInit<Self, Error> {
        let init = move |slot: *mut Self| {
            let state = <Self as Module>::init(module)?;
            // SAFETY: `slot` is valid for writes.
            unsafe { slot.write(state) };
            Ok(())
        };
        // SAFETY: It writes the whole state, or nothing.
        unsafe { pin_init::from_closure(init) }
    }
}

/// The bytes of `text`, at compile time.
#[doc(hidden)]
pub const fn modinfo_bytes<const N: usize>(text: &str) -> [u8; N] {
    match text.as_bytes().first_chunk() {
        Some(bytes) => *bytes,
        None => [0; N],
    }
}

/// Declares a module whose state is `type`.
#[macro_export]
macro_rules! module {
    (
        type: $type:ty,
        name: $name:literal,
        description: $description:literal,
        license: $license:literal,
        $(alias: [$($alias:literal),*],)?
    ) => {
        #[allow(dead_code)]
        const MODULE_NAME: &str = $name;

        const _: () = {
            use ::core::mem::MaybeUninit;

            const INFO: &str = concat!(
                "description=", $description, "\0license=", $license, "\0",
                $($("alias=", $alias, "\0",)*)?
            );
            // Kbuild exports whatever has a mangled name, and these sections do not stay loaded.
            // With `#[used]`, a newer rustc would make a second `.modinfo`, which is never read.
            #[no_mangle]
            #[link_section = ".modinfo"]
            static MODINFO: [u8; INFO.len()] = $crate::modinfo_bytes(INFO);

            extern "C" {
                static mut __this_module: $crate::bindings::module;
            }
            // SAFETY: modpost defines this symbol as `THIS_MODULE`.
            static THIS: $crate::ThisModule =
                unsafe { $crate::ThisModule::from_ptr(&raw mut __this_module) };
            static mut STATE: MaybeUninit<$type> = MaybeUninit::uninit();

            /// # Safety
            ///
            /// Only for the kernel, which calls it once.
            #[no_mangle]
            #[link_section = ".init.text"]
            unsafe extern "C" fn init_module() -> $crate::ffi::c_int {
                let init = <$type as $crate::InPlaceModule>::init(&THIS);
                $crate::error::from_result(|| {
                    // SAFETY: The state is static, and nothing else uses it.
                    unsafe { ::pin_init::PinInit::init_at(init, (&raw mut STATE).cast()) }?;
                    Ok(0)
                })
            }

            /// # Safety
            ///
            /// Only for the kernel, which calls it once, and only if `init_module` succeeded.
            #[no_mangle]
            #[link_section = ".exit.text"]
            unsafe extern "C" fn cleanup_module() {
                // SAFETY: `init_module` built the state, and this is its last use.
                unsafe { (&raw mut STATE).cast::<$type>().drop_in_place() }
            }

            // Under IBT, objtool seals every function whose address it does not see taken.
            #[no_mangle]
            #[link_section = ".init.data"]
            static INIT_MODULE: unsafe extern "C" fn() -> $crate::ffi::c_int = init_module;
            #[no_mangle]
            #[link_section = ".exit.data"]
            static CLEANUP_MODULE: unsafe extern "C" fn() = cleanup_module;
        };
    };
}
