// SPDX-License-Identifier: GPL-2.0

/*
 * Inline functions and macros, wrapped so that Rust can call them. This is
 * also bindgen's input. Those that differ between kernels are in compat/.
 */

#include <linux/version.h>

/* Older kernels' Makefiles know nothing of rustc. */
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 1, 0)
#error "fairio needs Linux 6.1 or newer"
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
#include "c/trace.h"

/* Only Rust calls these, so no header declares them. */
#pragma GCC diagnostic ignored "-Wmissing-prototypes"
#pragma GCC diagnostic ignored "-Wmissing-declarations"

#include "compat/helpers.c"
#include "c/waiting.h"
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
const blk_opf_t FAIRIO_REQ_SWAP = REQ_SWAP;
const blk_opf_t FAIRIO_REQ_NOWAIT = REQ_NOWAIT;
const blk_opf_t FAIRIO_REQ_POLLED = REQ_POLLED;
const gfp_t FAIRIO_GFP_NOWAIT = GFP_NOWAIT | __GFP_NOWARN;
const u16 FAIRIO_PRIO_CLASS = IOPRIO_CLASS_MASK << IOPRIO_CLASS_SHIFT;
const u16 FAIRIO_PRIO_REAL_TIME = IOPRIO_CLASS_RT << IOPRIO_CLASS_SHIFT;
const u16 FAIRIO_PRIO_BEST_EFFORT = IOPRIO_CLASS_BE << IOPRIO_CLASS_SHIFT;
const u16 FAIRIO_PRIO_IDLE = IOPRIO_CLASS_IDLE << IOPRIO_CLASS_SHIFT;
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

/* Rust has no per-CPU pointers, so it keeps one as a number. */
#define as_counters(memory) ((u64 __percpu *)(memory))

unsigned long fairio_helper_counters_alloc(size_t count, gfp_t gfp)
{
	return (__force unsigned long)__alloc_percpu_gfp(count * sizeof(u64), sizeof(u64), gfp);
}

void fairio_helper_counters_free(unsigned long memory)
{
	free_percpu(as_counters(memory));
}

void fairio_helper_counter_add(unsigned long memory, size_t index, u64 amount)
{
	this_cpu_add(as_counters(memory)[index], amount);
}

void fairio_helper_counters_sum(unsigned long memory, size_t count, u64 *sums)
{
	size_t index;
	int cpu;

	for_each_possible_cpu(cpu)
		for (index = 0; index < count; index++)
			sums[index] += READ_ONCE(per_cpu_ptr(as_counters(memory), cpu)[index]);
}

u64 fairio_helper_cgroup_id(struct blkcg *blkcg)
{
	return cgroup_id(blkcg->css.cgroup);
}

void fairio_helper_trace_role(struct request_queue *q, u64 cgroup, bool is_held, bool begins,
			      const char *reason, s64 funds_us)
{
	if (is_held)
		trace_fairio_hold(disk_devt(q->disk), cgroup, begins, reason, funds_us);
	else
		trace_fairio_turn(disk_devt(q->disk), cgroup, begins, reason, funds_us);
}

void fairio_helper_trace_debt(struct request_queue *q, u64 cgroup, const char *reason, u32 bytes,
			      u64 delay_us)
{
	trace_fairio_debt(disk_devt(q->disk), cgroup, reason, bytes, delay_us);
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
	*now = unplugged && (rq->rq_flags & RQF_IO_STAT) ? rq->start_time_ns : fairio_helper_now();
	return unplugged;
}

/* Whether @hctx has lately had a driver tag, and room in the device, for each request. */
bool fairio_helper_driver_keeps_up(struct blk_mq_hw_ctx *hctx)
{
	return list_empty(&hctx->dispatch) && !READ_ONCE(hctx->dispatch_busy);
}

/* The address of the work item that is running here, or zero. */
size_t fairio_helper_current_work(void)
{
	return current->flags & PF_WQ_WORKER ? (size_t)current_work() : 0;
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
	bool is_blocked;

	rcu_read_lock();
	task = pid_task(find_pid_ns(id, &init_pid_ns), PIDTYPE_PID);
	is_blocked = task && READ_ONCE(task->__state) == TASK_UNINTERRUPTIBLE;
	rcu_read_unlock();
	return is_blocked;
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

bool fairio_helper_is_zoned(struct request_queue *q)
{
	return blk_queue_is_zoned(q);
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

/*
 * Any hardware queue can dispatch what waits in the flows, so one is enough. If its last run has yet
 * to start, a real-time task may have taken its CPU.
 */
void fairio_helper_run_any_hw_queue(struct request_queue *q)
{
	struct blk_mq_hw_ctx *hctx = fairio_helper_map_queue(q, REQ_OP_WRITE);

	if (blk_mq_hctx_stopped(hctx) || fairio_helper_run_is_queued(hctx))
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
