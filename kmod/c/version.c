// SPDX-License-Identifier: GPL-2.0

/* Rust's module! has no key for this. Each module is linked with a copy. */

#include <linux/module.h>

MODULE_VERSION(FAIRIO_VERSION);
