# SPDX-License-Identifier: GPL-2.0
#
# Older kernels' Makefiles harden C code in ways that they do not pass on to rustc, and have no flags
# for Rust on arm64. This adds whichever of these the kernel has left out. stand-in/Makefile includes it.

# Some options gained MITIGATION_ in their names.
mitigation = $(or $(CONFIG_MITIGATION_$(1)),$(CONFIG_$(1)))

# $(1) is how the kernel's flag would begin, and $(2) ours.
unless_given = $(if $(filter $(1)%,$(KBUILD_RUSTFLAGS)),,$(2))

no_jump_tables = $(if $(shell [ 0$(CONFIG_RUSTC_VERSION) -ge 109300 ] && echo y),-Cjump-tables=n,-Zno-jump-tables)
padding = $(CONFIG_FUNCTION_PADDING_BYTES)

ifdef CONFIG_X86_64
missing-$(call mitigation,RETHUNK) += $(call unless_given,-Zfunction-return,-Zfunction-return=thunk-extern)
missing-$(CONFIG_X86_KERNEL_IBT) += $(call unless_given,-Zcf-protection,-Zcf-protection=branch $(no_jump_tables))
missing-$(CONFIG_CALL_PADDING) += \
	$(call unless_given,-Zpatchable-function-entry,-Zpatchable-function-entry=$(padding)$(comma)$(padding))
endif

ifdef CONFIG_ARM64
missing-y += $(call unless_given,--target=aarch64,--target=aarch64-unknown-none-softfloat)
missing-$(CONFIG_SHADOW_CALL_STACK) += $(call unless_given,-Zfixed-x18,-Zfixed-x18)
protection = $(if $(CONFIG_ARM64_BTI_KERNEL),bti$(comma))pac-ret
missing-$(CONFIG_ARM64_PTR_AUTH_KERNEL) += $(call unless_given,-Zbranch-protection,-Zbranch-protection=$(protection))
endif

# They also deny lints that have grown since the rustc that they were written for.
missing_rust_flags := $(missing-y) $(if $(filter -Drust_2018_idioms,$(KBUILD_RUSTFLAGS)),-Wrust_2018_idioms -Wunreachable_pub)
