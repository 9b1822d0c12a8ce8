// SPDX-License-Identifier: GPL-2.0

/* Defines the tracepoints. */

#include <linux/blkdev.h>

#define CREATE_TRACE_POINTS
#include "c/trace.h"
