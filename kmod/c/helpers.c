// SPDX-License-Identifier: GPL-2.0

/*
 * Inline functions and macros, wrapped so that Rust can call them. This is
 * also bindgen's input. Those that differ between kernels are in compat/.
 */

#include <linux/version.h>

/* No probe can see what older kernels do otherwise, such as limit_depth() without an hctx. */
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 12, 0)
#error "fairio needs Linux 6.12 or newer"
#endif
#if !defined(CONFIG_BLK_CGROUP) || !defined(CONFIG_64BIT)
#error "fairio needs a 64-bit kernel with CONFIG_BLK_CGROUP=y"
#endif

#include <linux/blkdev.h>
#include <linux/delay.h>
#include <linux/ioprio.h>
#include <linux/percpu.h>
#include <linux/pid_namespace.h>
#include <linux/sched/signal.h>
#include <linux/slab.h>
#include <trace/events/block.h>

#include "blk.h"
#include "blk-cgroup.h"
#include "blk-mq-sched.h"
#include "blk-wbt.h"

/* Only Rust calls these, so no header declares them. */
#pragma GCC diagnostic ignored "-Wmissing-prototypes"
#pragma GCC diagnostic ignored "-Wmissing-declarations"

#include "compat/helpers.c"
#ifdef FAIRIO_STAND_IN
#include "stand-in/helpers.c"
#endif

#ifdef __BINDGEN__
const blk_opf_t FAIRIO_REQ_OP_MASK = REQ_OP_MASK;
const blk_opf_t FAIRIO_REQ_SYNC = REQ_SYNC | REQ_FUA | REQ_PREFLUSH;
const blk_opf_t FAIRIO_REQ_DIRECT = REQ_SYNC | REQ_IDLE;
const blk_opf_t FAIRIO_REQ_FUA = REQ_FUA;
const blk_opf_t FAIRIO_REQ_PREFLUSH = REQ_PREFLUSH;
const blk_opf_t FAIRIO_REQ_SHARED = REQ_META | REQ_SWAP;
const blk_opf_t FAIRIO_REQ_NOWAIT = REQ_NOWAIT;
const blk_opf_t FAIRIO_REQ_POLLED = REQ_POLLED;
const u16 FAIRIO_PRIO_CLASS = IOPRIO_CLASS_MASK << IOPRIO_CLASS_SHIFT;
const u16 FAIRIO_PRIO_REAL_TIME = IOPRIO_CLASS_RT << IOPRIO_CLASS_SHIFT;
const u16 FAIRIO_PRIO_BEST_EFFORT = IOPRIO_CLASS_BE << IOPRIO_CLASS_SHIFT;
const u16 FAIRIO_PRIO_IDLE = IOPRIO_CLASS_IDLE << IOPRIO_CLASS_SHIFT;
const blk_insert_t FAIRIO_INSERT_AT_HEAD = BLK_MQ_INSERT_AT_HEAD;
const blk_features_t FAIRIO_FEAT_FUA = BLK_FEAT_FUA;
#endif

unsigned long fairio_helper_spin_lock_irqsave(spinlock_t *lock)
{
	unsigned long flags;

	spin_lock_irqsave(lock, flags);
	return flags;
}

void fairio_helper_spin_unlock_irqrestore(spinlock_t *lock, unsigned long flags)
{
	spin_unlock_irqrestore(lock, flags);
}

void *fairio_helper_kzalloc(size_t size, gfp_t gfp)
{
	return kzalloc(size, gfp);
}

/* Rust has no per-CPU pointers, so it keeps one of these as a number. */
struct fairio_usage {
	u64 requests, cost, wait_ns;
};

#define as_usage(counters) ((struct fairio_usage __percpu *)(counters))

unsigned long fairio_helper_usage_alloc(gfp_t gfp)
{
	return (__force unsigned long)alloc_percpu_gfp(struct fairio_usage, gfp);
}

void fairio_helper_usage_free(unsigned long counters)
{
	free_percpu(as_usage(counters));
}

void fairio_helper_usage_add(unsigned long counters, u64 cost, u64 wait_ns)
{
	this_cpu_inc(as_usage(counters)->requests);
	this_cpu_add(as_usage(counters)->cost, cost);
	this_cpu_add(as_usage(counters)->wait_ns, wait_ns);
}

void fairio_helper_usage_sum(unsigned long counters, u64 sums[3])
{
	int cpu;

	for_each_possible_cpu(cpu) {
		struct fairio_usage *usage = per_cpu_ptr(as_usage(counters), cpu);

		sums[0] += READ_ONCE(usage->requests);
		sums[1] += READ_ONCE(usage->cost);
		sums[2] += READ_ONCE(usage->wait_ns);
	}
}

u64 fairio_helper_now(void)
{
	return blk_time_get_ns();
}

unsigned int fairio_helper_cpu(void)
{
	return raw_smp_processor_id();
}

/*
 * When and from which CPU the requests of @list come. Returns whether a task
 * submits them without a plug. There is then only one, and accounting has
 * usually just read the clock for it.
 */
bool fairio_helper_arrival(struct list_head *list, u64 *now, unsigned int *cpu)
{
	struct request *rq = list_first_entry(list, struct request, queuelist);
	bool unplugged = !current->plug && in_task() && !irqs_disabled();

	*cpu = rq->mq_ctx->cpu;
	*now = unplugged && (rq->rq_flags & RQF_IO_STAT) ? rq->start_time_ns : blk_time_get_ns();
	return unplugged;
}

/* Whether @hctx has lately had a driver tag, and room in the device, for each request. */
bool fairio_helper_driver_keeps_up(struct blk_mq_hw_ctx *hctx)
{
	return list_empty(&hctx->dispatch) && !READ_ONCE(hctx->dispatch_busy);
}

/*
 * A thread of its own, such as dmcrypt_write, submits for all tenants in turn.
 * Work items do not count: writeback and loop devices have one for each cgroup.
 */
bool fairio_helper_is_awaited(void)
{
	return (current->flags & (PF_KTHREAD | PF_WQ_WORKER)) == PF_KTHREAD ||
	       current->journal_info || fatal_signal_pending(current);
}

u32 fairio_helper_task_id(void)
{
	return task_pid_nr(current);
}

/* The task may be gone, and its id another's. A wrong answer only skews an estimate. */
bool fairio_helper_task_is_blocked(u32 id)
{
	struct task_struct *task;

	guard(rcu)();
	task = pid_task(find_pid_ns(id, &init_pid_ns), PIDTYPE_PID);
	return task && READ_ONCE(task->__state) == TASK_UNINTERRUPTIBLE;
}

u16 fairio_helper_current_ioprio(void)
{
	return get_current_ioprio();
}

/* Whether blk-mq offers such a bio to bio_merge(). */
bool fairio_helper_may_merge(struct request_queue *q, blk_opf_t opf)
{
	return !(opf & REQ_NOMERGE_FLAGS) && !blk_queue_nomerges(q);
}

void fairio_helper_would_block(struct bio *bio)
{
	bio_wouldblock_error(bio);
}

/* Has the next allocation take one tag only. */
void fairio_helper_forgo_batch(void)
{
	if (current->plug)
		current->plug->nr_ios = 1;
}

void fairio_helper_poll_and_nap(struct request_queue *q)
{
	struct blk_mq_hw_ctx *hctx;
	unsigned long i;

	queue_for_each_hw_ctx(q, hctx, i)
		if (hctx->type == HCTX_TYPE_POLL && blk_mq_hw_queue_mapped(hctx))
			q->mq_ops->poll(hctx, NULL);
	usleep_range(30, 60);
}

bool fairio_helper_in_reclaim(void)
{
	return current->flags & PF_MEMALLOC;
}

bool fairio_helper_queue_tryget(struct request_queue *q)
{
	return percpu_ref_tryget(&q->q_usage_counter);
}

void fairio_helper_queue_put(struct request_queue *q)
{
	percpu_ref_put(&q->q_usage_counter);
}

void fairio_helper_set_min_shallow_depth(struct request_queue *q, unsigned int depth)
{
	struct blk_mq_hw_ctx *hctx;
	unsigned long i;

	queue_for_each_hw_ctx(q, hctx, i)
		sbitmap_queue_min_shallow_depth(&hctx->sched_tags->bitmap_tags, depth);
}

bool fairio_helper_out_of_sched_tags(struct request_queue *q)
{
	struct blk_mq_hw_ctx *hctx;
	unsigned long i;

	queue_for_each_hw_ctx(q, hctx, i) {
		struct sbitmap_queue *tags = &hctx->sched_tags->bitmap_tags;

		/* Sleepers are woken in batches, and count until they run. */
		if (atomic_read(&tags->ws_active) &&
		    sbitmap_weight(&tags->sb) + 2 * READ_ONCE(tags->wake_batch) >= tags->sb.depth)
			return true;
	}
	return false;
}

bool fairio_helper_run_is_queued(struct blk_mq_hw_ctx *hctx)
{
	/* Pairs with the barrier after a worker clears the pending bit. */
	smp_mb();
	return delayed_work_pending(&hctx->run_work) && !timer_pending(&hctx->run_work.timer);
}

/* Any hardware queue can dispatch what waits in the flows, so one is enough. */
void fairio_helper_run_any_hw_queue(struct request_queue *q)
{
	struct blk_mq_hw_ctx *hctx = fairio_helper_map_queue(q, REQ_OP_WRITE);

	if (blk_mq_hctx_stopped(hctx))
		blk_mq_run_hw_queues(q, true);
	else
		blk_mq_run_hw_queue(hctx, true);
}

void fairio_helper_list_splice_init(struct list_head *list, struct list_head *head)
{
	list_splice_init(list, head);
}

void fairio_helper_trace_insert(struct request *rq)
{
	trace_block_rq_insert(rq);
}

struct blkcg_gq *fairio_helper_current_blkg(struct request_queue *q)
{
	return blkg_lookup(css_to_blkcg(task_css(current, io_cgrp_id)), q);
}

struct bio *fairio_helper_next_bio(void)
{
	return current->bio_list ? bio_list_peek(current->bio_list) : NULL;
}
