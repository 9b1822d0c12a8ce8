# SPDX-License-Identifier: GPL-2.0 OR MIT
#
# make && sudo make install    the command, the service, the udev rule and the modules
# sudo make uninstall
#
# With DKMS the modules are built for each new kernel too. Without it they are built for
# KERNEL_RELEASE alone. With DESTDIR only files are copied, for a package.

SHELL := bash
.SHELLFLAGS := -euo pipefail -c

PREFIX ?= /usr/local
ZSH_COMPLETIONS ?= $(PREFIX)/share/zsh/site-functions
KERNEL_RELEASE ?= $(shell uname -r)
DKMS ?= $(shell command -v dkms)
FAIRIO ?= $(or $(CARGO_TARGET_DIR),target)/release/fairio

version := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
schedulers := $(shell sed -n 's/.*call scheduler_rules,\(.*\),.*/\1/p' kmod/Kbuild)
policies := $(shell sed -n 's/.*call scheduler_rules,.*,\([a-z-]*\).*/\1/p' kmod/Kbuild)

ifneq ($(word 2,/$(DESTDIR)$(PREFIX)$(ZSH_COMPLETIONS)/),)
$(error DESTDIR, PREFIX and ZSH_COMPLETIONS cannot contain spaces)
endif

to := $(DESTDIR)$(PREFIX)
sources := $(DESTDIR)/usr/src/fairio-$(version)
modules := /lib/modules/$(KERNEL_RELEASE)/updates/fairio
service := $(to)/lib/systemd/system/fairio.service
watch := $(to)/lib/systemd/system/fairio-watch.service
rule := $(to)/lib/udev/rules.d/99-fairio.rules
accounting := $(to)/lib/systemd/system.conf.d/50-fairio.conf
bash_completions := $(to)/share/bash-completion/completions/fairio
fish_completions := $(to)/share/fish/vendor_completions.d/fairio.fish
zsh_completions := $(DESTDIR)$(ZSH_COMPLETIONS)/_fairio

fill = sed 's/@VERSION@/$(version)/; s/@MODULES@/fairio $(schedulers)/; s|/usr/bin/fairio|$(PREFIX)/bin/fairio|'
save = install -D -m 644 /dev/stdin
with_systemd = [ ! -d /run/systemd/system ] ||

.PHONY: all install install-files install-modules uninstall print-version print-dkms.conf

all:
	cargo build --release --locked -p fairio

# root seldom has cargo, so a command that is there is taken as it is.
install-files:
	[ -e "$(FAIRIO)" ] || $(MAKE) all
	install -D -s -t $(to)/bin "$(FAIRIO)"
	install -d $(to)/share/man/man1 $(to)/share/doc/fairio
	umask 022; "$(FAIRIO)" manual $(to)/share/man/man1
	umask 022; cp -R docs/. $(to)/share/doc/fairio
	"$(FAIRIO)" completions bash | $(save) $(bash_completions)
	"$(FAIRIO)" completions fish | $(save) $(fish_completions)
	"$(FAIRIO)" completions zsh | $(save) $(zsh_completions)
	$(fill) packaging/fairio.service | $(save) $(service)
	$(fill) packaging/fairio-watch.service | $(save) $(watch)
	$(fill) packaging/99-fairio.rules | $(save) $(rule)
	$(save) $(accounting) <packaging/50-fairio.conf
	$(save) $(to)/share/doc/fairio/examples/alerts.yml <packaging/alerts.yml
	$(save) $(to)/share/doc/fairio/examples/dashboard.json <packaging/dashboard.json
	umask 022; cp -R packaging/chart $(to)/share/doc/fairio
	[ ! $(sources) -ef . ] || exit 0; rm -rf $(sources); install -d $(sources); umask 022; \
	cp -R --parents Cargo.toml kmod $(addsuffix /src,sched-core $(policies)) packaging/{dkms-build,kernel-source} $(sources)
	$(fill) packaging/dkms.conf | $(save) $(sources)/dkms.conf

install-modules: install-files
ifneq ($(DKMS),)
	[ -z "$$(dkms status fairio/$(version))" ] || dkms remove fairio/$(version) --all
	dkms install fairio/$(version) -k $(KERNEL_RELEASE)
else
	scratch=$$(mktemp -d -p /var/tmp); trap 'rm -rf "$$scratch"' EXIT; cd "$$scratch"; \
	$(sources)/packaging/dkms-build $(KERNEL_RELEASE) /lib/modules/$(KERNEL_RELEASE)/build; \
	install -D -m 644 -t $(modules) modules/*.ko
	depmod $(KERNEL_RELEASE)
endif

ifneq ($(DESTDIR),)
install: install-files
else
install: install-modules
	$(with_systemd) { systemctl daemon-reload; systemctl enable fairio; systemctl restart fairio; }
endif

uninstall:
ifeq ($(DESTDIR),)
	$(with_systemd) systemctl disable --now fairio
	$(with_systemd) [ ! -d /sys/module/fairio ] || $(to)/bin/fairio detach --all --keep-persisted
	[ -z "$(DKMS)" ] || [ -z "$$(dkms status fairio/$(version))" ] || dkms remove fairio/$(version) --all
	[ ! -d $(modules) ] || { rm -r $(modules); depmod $(KERNEL_RELEASE); }
endif
	[ $(sources) -ef . ] || rm -rf $(sources)
	rm -rf $(to)/bin/fairio $(to)/share/man/man1/fairio{,-*}.1 $(to)/share/doc/fairio $(service) $(watch) $(rule) \
		$(accounting) $(bash_completions) $(fish_completions) $(zsh_completions)

print-version:
	@echo $(version)

print-dkms.conf:
	@$(fill) packaging/dkms.conf
