// SPDX-License-Identifier: GPL-2.0

/* Exports what the scheduler modules use of fairio.ko. Kbuild lists the symbols. */

#include <linux/export.h>

#define EXPORT(symbol) extern int symbol; EXPORT_SYMBOL_GPL(symbol)

#include "exports.h"
