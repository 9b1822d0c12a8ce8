// SPDX-License-Identifier: GPL-2.0

/* The helpers that differ between kernels. c/helpers.c includes this. */

#include <linux/sched/mm.h>
#include <linux/task_work.h>

#include "probes.h"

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
#ifdef FAIRIO_WBT_QUEUE_FLAG
	blk_queue_flag_set(QUEUE_FLAG_DISABLE_WBT_DEF, q);
#else
	set_bit(ELEVATOR_FLAG_DISABLE_WBT, &q->elevator->flags);
#endif
	wbt_disable_default(q->disk);
}

void fairio_helper_wbt_enable(struct request_queue *q)
{
#ifdef FAIRIO_WBT_QUEUE_FLAG
	blk_queue_flag_clear(QUEUE_FLAG_DISABLE_WBT_DEF, q);
#else
	clear_bit(ELEVATOR_FLAG_DISABLE_WBT, &q->elevator->flags);
#endif
	wbt_enable_default(q->disk);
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

/* Opens and closes the disk that @input names. */
int fairio_helper_check_disk(char *input, const struct blkcg_policy *policy)
{
	struct blkg_conf_ctx ctx;
	int ret;

	blkg_conf_init(&ctx, input);
#ifdef FAIRIO_CONF_CLOSE_BDEV
	ret = blkg_conf_open_bdev(&ctx);
	if (!ret)
		blkg_conf_close_bdev(&ctx);
#else
	/* Only this is exported. It opens the disk before it asks whether the policy is active. */
	ret = blkg_conf_prep(&blkcg_root, policy, &ctx);
	blkg_conf_exit(&ctx);
#endif
	return ret == -EOPNOTSUPP ? 0 : ret;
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
