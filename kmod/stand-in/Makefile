# SPDX-License-Identifier: GPL-2.0
#
# Rust without Rust-for-Linux. Kbuild includes this.
#
# The kernel's Makefiles work out rustc's flags whether or not CONFIG_RUST is set, so the code is
# generated as the kernel's own Rust would be. compat/flags.mk has those that older ones lack.

stand-in := $(kmod)/stand-in

refuse = $(if $(1),$(error fairio cannot be built for this kernel without Rust-for-Linux: $(2)))
ifdef CONFIG_MODULES
$(call refuse,$(if $(CONFIG_X86_64)$(CONFIG_ARM64),,y),only x86-64 and arm64 are supported)
$(call refuse,$(CONFIG_CPU_BIG_ENDIAN),it is big-endian)
$(call refuse,$(CONFIG_RANDSTRUCT),CONFIG_RANDSTRUCT shuffles structures in a way that bindgen cannot follow)
$(call refuse,$(CONFIG_CFI)$(CONFIG_CFI_CLANG),under CONFIG_CFI its type hashes would not match those of rustc)
$(call refuse,$(CONFIG_KASAN)$(CONFIG_KMSAN),rustc would not match the instrumentation of KASAN or KMSAN)
endif

include $(kmod)/compat/flags.mk

ccflags-y += -DFAIRIO_STAND_IN

# Overflow checks are the default of Rust-for-Linux.
crate_rust_flags = $(filter-out --target=%.json @%,$(rust_flags)) $(missing_rust_flags) -Coverflow-checks=y \
	$(addprefix @,$(wildcard $(objtree)/include/generated/rustc_cfg)) \
	$(if $(CONFIG_X86_64),--target=$(obj)/target.json) \
	-Zunstable-options --crate-type rlib --sysroot=/dev/null --out-dir $(obj) \
	--emit=dep-info=$(depfile)
policy_rustc = $(RUSTC_OR_CLIPPY) $(crate_rust_flags)
kernel_rustc = FAIRIO_BINDINGS=$(abspath $(obj)/no_bindings.rs) $(policy_rustc) \
	-Zcrate-attr=no_std --extern kernel --extern pin_init
# objtool runs on what `link` makes of the crates. An older fixdep would take rustc's comments for files.
after_crate = ; sed -i '/^$(pound)/d' $(depfile)

# Retpolines and traps after returns and jumps have no flag in older rustc. They are features of
# the target, as in the kernel's own. Calls must not go through a GOT, which modules lack.
features-$(call mitigation,RETPOLINE) += retpoline-external-thunk retpoline-indirect-branches \
	retpoline-indirect-calls
features-$(call mitigation,SLS) += harden-sls-ijmp harden-sls-ret

quiet_cmd_target = TARGET  $@
      cmd_target = MAKEFLAGS= $(RUSTC) -Zunstable-options --target x86_64-unknown-none --print target-spec-json | \
	sed -e 's/+soft-float/&$(subst $(space),,$(addprefix $(comma)+,$(features-y)))/' \
	    -e '/"plt-by-default"/s/false/true/' -e '/"kind"/s/inline/none/' > $@

$(obj)/target.json: FORCE
	$(call if_changed,target)

RUST_LIB_SRC ?= $(shell MAKEFLAGS= $(RUSTC) --print sysroot)/lib/rustlib/src/rust/library
core_edition = $(shell sed -n 's/^edition = "\(.*\)"/\1/p' $(RUST_LIB_SRC)/core/Cargo.toml)

# Each function gets a section, so that `link` can drop it. Its debug information could not be.
quiet_cmd_library = RUSTC L $@
      cmd_library = FAIRIO_BINDINGS=$(abspath $(obj)/bindings.rs) $(library_rustc) \
	$(filter-out --edition=% -Cdebuginfo=% -Zfunction-sections=%,$(crate_rust_flags)) \
	-Zfunction-sections=y --edition=$(edition) $(crate_flags) $< $(after_crate)

libraries := $(addprefix $(obj)/,core.o compiler_builtins.o pin_init.o kernel.o)
$(libraries): private part-of-module := y
$(libraries): private crate = $(basename $(@F))
$(libraries): private edition := 2021
$(libraries): private library_rustc = $(RUSTC_OR_CLIPPY)

$(obj)/core.o: private edition = $(core_edition)
$(obj)/core.o: private library_rustc = $(RUSTC) --cap-lints allow --cfg no_fp_fmt_parse
$(obj)/core.o: $(RUST_LIB_SRC)/core/src/lib.rs $(if $(CONFIG_X86_64),$(obj)/target.json) FORCE
	+$(call if_changed_dep,library)

$(obj)/compiler_builtins.o: $(stand-in)/compiler_builtins.rs $(obj)/core.o FORCE
	+$(call if_changed_dep,library)

$(obj)/pin_init.o: private externs := --extern macros
$(obj)/pin_init.o: $(stand-in)/pin_init.rs $(obj)/compiler_builtins.o $(obj)/libmacros.so FORCE
	+$(call if_changed_dep,library)

$(obj)/kernel.o: private externs := --extern pin_init
$(obj)/kernel.o: $(stand-in)/kernel/lib.rs $(obj)/pin_init.o $(obj)/bindings.rs FORCE
	+$(call if_changed_dep,library)

quiet_cmd_macros = RUSTC P $@
      cmd_macros = $(RUSTC_OR_CLIPPY) $(rust_common_flags) $(KRUSTFLAGS) -Clinker=$(HOSTCC) \
	--crate-type proc-macro --extern proc_macro --emit=link=$@ --emit=dep-info=$(depfile) $< $(after_crate)

$(obj)/libmacros.so: $(stand-in)/macros.rs FORCE
	+$(call if_changed_dep,macros)

# kernel::bindings has the private headers too, so there is nothing to add to it.
$(obj)/no_bindings.rs:
	$(Q)touch $@

$(obj)/sched_core.o: $(obj)/compiler_builtins.o
$(obj)/fairio_core.o: $(obj)/kernel.o $(obj)/no_bindings.rs

# The name of an enum's constant begins with that of the enum.
bindgen_parameters += $(stand-in)/bindgen_parameters
bindgen_flags = $(foreach kind,function type var,--allowlist-$(kind) '($(bound_names))')
bound_names := $(subst $(space),|,$(sort $(shell \
	grep -rhoP 'bindings::\K\w+' $(kmod)/fairio $(kmod)/compat $(stand-in)/kernel | \
	sed -E 'p; s/^([a-z_]+)_[A-Z].*/\1/')))

# CONFIG_MODVERSIONS leaves 55 bytes for a name that crosses modules, and Rust's are longer. The
# checksum of them all keeps what the long names say about the build that they are from.
quiet_cmd_short_names = NAMES   $@
      cmd_short_names = names=$$($(call exported_symbols,$(real-prereqs))); echo "$$names" | \
	awk -v sum=$$(echo "$$names" | cksum | cut -d' ' -f1) \
	'{ print $$1, "fairio_" sum "_" NR "_" substr($$1, length($$1) > 30 ? length($$1) - 29 : 1) }' > $@

$(obj)/short_names: $(obj)/sched_core.o $(obj)/fairio_core.o FORCE
	$(call if_changed,short_names)

quiet_cmd_link = LD [M]  $@
      cmd_link = LD='$(LD) $(KBUILD_LDFLAGS)' $(stand-in)/link $@ $(obj)/short_names \
	$(filter-out $(libraries),$(filter %.o,$^)) -- $(libraries) $(cmd_objtool) $(if $(strip $(cmd_objtool)),--link)

# $(1) is the module, and $(2) the objects of its crates.
define rust_objects
$(1)-y += $(1)_rust.o
targets += $(2)
$(addprefix $(obj)/,$(2)): private part-of-module := y
$(obj)/$(1)_rust.o: $(addprefix $(obj)/,$(2) short_names) $(libraries) $(stand-in)/link FORCE
	$$(call if_changed,link)
endef

exporters := fairio_rust.o
targets += target.json libmacros.so short_names $(notdir $(libraries))
clean-files += no_bindings.rs
