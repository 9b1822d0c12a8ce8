// SPDX-License-Identifier: GPL-2.0

/*
 * What differs between kernels. Distributions backport, so a version number does not tell.
 *
 * Kbuild compiles this file once for each PROBE_X. Where that succeeds, FAIRIO_X is defined for
 * helpers.c, and is a cfg for hooks.rs. The compilers check both branches there against the
 * headers, so a kernel that fits neither fails the build.
 */

#include <linux/blkdev.h>

#include "blk.h"
#include "blk-cgroup.h"
#include "blk-mq-sched.h"
#include "blk-wbt.h"

#define HOOK_IS(hook, type) static_assert(__same_type(((struct elevator_mq_ops *)0)->hook, type))

static void __maybe_unused probe(void)
{
#ifdef PROBE_CORE_ALLOCATES_ELEVATOR
	HOOK_IS(init_sched, int (*)(struct request_queue *, struct elevator_queue *));
#endif
#ifdef PROBE_CORE_ALLOCATES_DATA
	HOOK_IS(alloc_sched_data, void *(*)(struct request_queue *));
#endif
#ifdef PROBE_DEPTH_PER_QUEUE
	HOOK_IS(depth_updated, void (*)(struct request_queue *));
#endif
#ifdef PROBE_MAP_WITHOUT_QUEUE
	blk_mq_map_queue(REQ_OP_READ, NULL);
#endif
#ifdef PROBE_PLUG_RQ_LIST
	(void)sizeof(((struct blk_plug *)0)->cached_rqs);
#endif
#ifdef PROBE_WBT_QUEUE_FLAG
	(void)QUEUE_FLAG_DISABLE_WBT_DEF;
#endif
#ifdef PROBE_HRTIMER_SETUP
	(void)hrtimer_setup;
#endif
#ifdef PROBE_CONF_CLOSE_BDEV
	(void)blkg_conf_close_bdev;
#endif
#ifdef PROBE_CONF_INIT
	(void)blkg_conf_init;
#endif
#ifdef PROBE_PLUG_KEEPS_TIME
	(void)blk_time_get_ns;
#endif
#ifdef PROBE_LIMITS_HAVE_FEATURES
	(void)BLK_FEAT_FUA;
#endif
#ifdef PROBE_INSERT_TAKES_FLAGS
	(void)BLK_MQ_INSERT_AT_HEAD;
#endif
#ifdef PROBE_FLUSHES_BYPASS
	(void)RQF_ELVPRIV;
#endif
#ifdef PROBE_WBT_ELEVATOR_FLAG
	(void)ELEVATOR_FLAG_DISABLE_WBT;
#endif
#ifdef PROBE_WBT_TAKES_DISK
	static_assert(__same_type(&wbt_enable_default, void (*)(struct gendisk *)));
#endif
#ifdef PROBE_POLICY_TAKES_DISK
	static_assert(__same_type(&blkcg_activate_policy,
				  int (*)(struct gendisk *, const struct blkcg_policy *)));
#endif
#ifdef PROBE_DEACTIVATION_FREES_ALL
	(void)sizeof(((struct request_queue *)0)->blkcg_mutex);
#endif
}
