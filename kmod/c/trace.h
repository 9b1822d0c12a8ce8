/* SPDX-License-Identifier: GPL-2.0 */

/* The events in /sys/kernel/tracing/events/fairio. A cgroup's id is its folder's inode number. */

#undef TRACE_SYSTEM
#define TRACE_SYSTEM fairio

#if !defined(_FAIRIO_TRACE_H) || defined(TRACE_HEADER_MULTI_READ)
#define _FAIRIO_TRACE_H

#include <linux/tracepoint.h>

DECLARE_EVENT_CLASS(fairio_role,
	TP_PROTO(dev_t dev, u64 cgroup, bool begins, const char *reason, s64 funds_us),
	TP_ARGS(dev, cgroup, begins, reason, funds_us),

	TP_STRUCT__entry(
		__field(u64, cgroup)
		__field(s64, funds_us)
		__field(dev_t, dev)
		__field(bool, begins)
		__array(char, reason, 16)
	),

	TP_fast_assign(
		__entry->cgroup = cgroup;
		__entry->funds_us = funds_us;
		__entry->dev = dev;
		__entry->begins = begins;
		strscpy_pad(__entry->reason, reason, sizeof(__entry->reason));
	),

	TP_printk("%d,%d cgroup=%llu %s reason=%s funds_us=%lld",
		  MAJOR(__entry->dev), MINOR(__entry->dev), __entry->cgroup,
		  __entry->begins ? "begin" : "end", __entry->reason, __entry->funds_us)
);

DEFINE_EVENT(fairio_role, fairio_hold,
	TP_PROTO(dev_t dev, u64 cgroup, bool begins, const char *reason, s64 funds_us),
	TP_ARGS(dev, cgroup, begins, reason, funds_us)
);

DEFINE_EVENT(fairio_role, fairio_turn,
	TP_PROTO(dev_t dev, u64 cgroup, bool begins, const char *reason, s64 funds_us),
	TP_ARGS(dev, cgroup, begins, reason, funds_us)
);

TRACE_EVENT(fairio_debt,
	TP_PROTO(dev_t dev, u64 cgroup, const char *reason, u32 bytes, u64 delay_us),
	TP_ARGS(dev, cgroup, reason, bytes, delay_us),

	TP_STRUCT__entry(
		__field(u64, cgroup)
		__field(u64, delay_us)
		__field(dev_t, dev)
		__field(u32, bytes)
		__array(char, reason, 16)
	),

	TP_fast_assign(
		__entry->cgroup = cgroup;
		__entry->delay_us = delay_us;
		__entry->dev = dev;
		__entry->bytes = bytes;
		strscpy_pad(__entry->reason, reason, sizeof(__entry->reason));
	),

	TP_printk("%d,%d cgroup=%llu reason=%s bytes=%u delay_us=%llu",
		  MAJOR(__entry->dev), MINOR(__entry->dev), __entry->cgroup,
		  __entry->reason, __entry->bytes, __entry->delay_us)
);

#endif

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH c
#define TRACE_INCLUDE_FILE trace
#include <trace/define_trace.h>
