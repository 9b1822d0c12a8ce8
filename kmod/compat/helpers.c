// SPDX-License-Identifier: GPL-2.0

/* The helpers that differ between kernels. c/helpers.c includes this. */

#include <generated/utsrelease.h>
#include <linux/sched/mm.h>
#include <linux/task_work.h>
#include <linux/utsname.h>

#include "probes.h"
#include "compat/groups.c"

#ifdef __BINDGEN__
/* Some kernels have these in unions, which changes their names in Rust. */
const size_t FAIRIO_OFFSET_OF_PRIV = offsetof(struct request, elv.priv);
const size_t FAIRIO_OFFSET_OF_FIFO_TIME = offsetof(struct request, fifo_time);
#ifdef FAIRIO_INSERT_TAKES_FLAGS
const blk_insert_t FAIRIO_INSERT_AT_HEAD = BLK_MQ_INSERT_AT_HEAD;
#endif
#endif

#ifdef FAIRIO_WBT_TAKES_DISK
#define wbt_owner(q) ((q)->disk)
#else
#define wbt_owner(q) (q)
#endif

struct blk_mq_hw_ctx *fairio_helper_map_queue(struct request_queue *q, blk_opf_t opf)
{
#ifdef FAIRIO_MAP_WITHOUT_QUEUE
	return blk_mq_map_queue(opf, blk_mq_get_ctx(q));
#else
	return blk_mq_map_queue(q, opf, blk_mq_get_ctx(q));
#endif
}

/* Whether this task holds requests that it allocated ahead. */
bool fairio_helper_in_batch(void)
{
#ifdef FAIRIO_PLUG_RQ_LIST
	return current->plug && !rq_list_empty(&current->plug->cached_rqs);
#else
	return current->plug && current->plug->cached_rq;
#endif
}

void fairio_helper_wbt_disable(struct request_queue *q)
{
#if defined(FAIRIO_WBT_QUEUE_FLAG)
	blk_queue_flag_set(QUEUE_FLAG_DISABLE_WBT_DEF, q);
#elif defined(FAIRIO_WBT_ELEVATOR_FLAG)
	set_bit(ELEVATOR_FLAG_DISABLE_WBT, &q->elevator->flags);
#endif
	wbt_disable_default(wbt_owner(q));
}

void fairio_helper_wbt_enable(struct request_queue *q)
{
#if defined(FAIRIO_WBT_QUEUE_FLAG)
	blk_queue_flag_clear(QUEUE_FLAG_DISABLE_WBT_DEF, q);
#elif defined(FAIRIO_WBT_ELEVATOR_FLAG)
	clear_bit(ELEVATOR_FLAG_DISABLE_WBT, &q->elevator->flags);
#endif
	wbt_enable_default(wbt_owner(q));
}

void fairio_helper_hrtimer_setup(struct hrtimer *timer,
				 enum hrtimer_restart (*function)(struct hrtimer *),
				 enum hrtimer_mode mode)
{
#ifdef FAIRIO_HRTIMER_SETUP
	hrtimer_setup(timer, function, CLOCK_MONOTONIC, mode);
#else
	hrtimer_init(timer, CLOCK_MONOTONIC, mode);
	timer->function = function;
#endif
}

/* Rust sees this type as an integer in some kernels, and as an enum in others. */
enum hrtimer_restart fairio_helper_no_restart(void)
{
	return HRTIMER_NORESTART;
}

/* Has @work run when this task returns to user space, in a kernel that exports the means. */
bool fairio_helper_task_work_add(struct callback_head *work)
{
#ifdef FAIRIO_EXPORTS_task_work_add
	return !task_work_add(current, work, TWA_RESUME);
#else
	return false;
#endif
}

u64 fairio_helper_now(void)
{
#ifdef FAIRIO_PLUG_KEEPS_TIME
	return blk_time_get_ns();
#else
	return ktime_get_ns();
#endif
}

/* Whether writes reach the elevator with REQ_FUA. */
bool fairio_helper_sees_fua(struct request_queue *q)
{
#if defined(FAIRIO_FLUSHES_BYPASS)
	return false;
#elif defined(FAIRIO_LIMITS_HAVE_FEATURES)
	return q->limits.features & BLK_FEAT_FUA;
#else
	return test_bit(QUEUE_FLAG_FUA, &q->queue_flags);
#endif
}

#ifdef FAIRIO_FLUSHES_BYPASS
/* If not, the flush machinery has the memory of elv.priv. */
bool fairio_helper_was_prepared(struct request *rq)
{
	return rq->rq_flags & RQF_ELVPRIV;
}

/* Takes the commands that a plug has mixed into @list. Returns whether any request is left. */
bool fairio_helper_send_passthrough(struct blk_mq_hw_ctx *hctx, struct list_head *list)
{
	struct request *rq, *next;
	unsigned long flags;

	list_for_each_entry_safe(rq, next, list, queuelist) {
		if (!blk_rq_is_passthrough(rq))
			continue;
		spin_lock_irqsave(&hctx->lock, flags);
		list_move_tail(&rq->queuelist, &hctx->dispatch);
		spin_unlock_irqrestore(&hctx->lock, flags);
	}
	return !list_empty(list);
}
#endif

/*
 * With CONFIG_MODVERSIONS the loader lets another release pass, and no checksum covers all of the
 * private headers. Their layout was checked against this one alone.
 */
bool fairio_helper_is_own_kernel(void)
{
	if (!strcmp(init_utsname()->release, UTS_RELEASE))
		return true;
	pr_err("fairio: built for Linux %s, and this is %s\n", UTS_RELEASE, init_utsname()->release);
	return false;
}

#ifndef FAIRIO_CORE_ALLOCATES_DATA
unsigned int fairio_helper_noio_save(void)
{
	return memalloc_noio_save();
}

void fairio_helper_noio_restore(unsigned int flags)
{
	memalloc_noio_restore(flags);
}
#endif

#ifndef FAIRIO_CORE_ALLOCATES_ELEVATOR
struct elevator_queue *fairio_helper_elevator_alloc(struct request_queue *q,
						    struct elevator_type *type)
{
	return elevator_alloc(q, type);
}

void fairio_helper_elevator_put(struct elevator_queue *elevator)
{
	kobject_put(&elevator->kobj);
}
#endif
