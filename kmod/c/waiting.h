/* SPDX-License-Identifier: GPL-2.0 */

/*
 * Who waits for a request, and how a task is made to wait in its place. These look inside folios,
 * inodes and tasks, which Rust does not see. helpers.c includes this.
 */

#include <linux/backing-dev.h>
#include <linux/module.h>
#include <linux/pagemap.h>

/* Whether @bio fills the page cache, the swap cache or a buffer. A user's pages are up to date. */
bool fairio_helper_fills_cache(struct bio *bio)
{
	struct folio *folio;

	if (!bio_has_data(bio))
		return false;
	folio = page_folio(bio_page(bio));
	return !folio_test_uptodate(folio) &&
	       (READ_ONCE(folio->mapping) || folio_test_swapcache(folio));
}

struct fairio_waiters {
	struct blkcg_gq *groups[4];
	bool has_unknown, is_freezing;
};

/* A task that has not used the disk counts as the nearest cgroup above it that has. */
static void add_waiter(struct fairio_waiters *waiters, struct task_struct *task,
		       struct request_queue *q)
{
	struct cgroup_subsys_state *css = task_css(task, io_cgrp_id);
	struct blkcg_gq *blkg = NULL;
	int i;

	for (; css && !blkg; css = css->parent)
		blkg = blkg_lookup(css_to_blkcg(css), q);
	for (i = 0; i < ARRAY_SIZE(waiters->groups); i++) {
		if (!waiters->groups[i] || waiters->groups[i] == blkg) {
			waiters->groups[i] = blkg;
			return;
		}
	}
	waiters->has_unknown = true;
}

static struct task_struct *holder_of(struct mutex *lock, bool *is_contended)
{
#ifdef CONFIG_PREEMPT_RT
	unsigned long word = (unsigned long)READ_ONCE(lock->rtmutex.owner);
#else
	unsigned long word = atomic_long_read(&lock->owner);
#endif

	*is_contended |= word & 1;
	return (struct task_struct *)(word & ~7UL);
}

/* A sync waits on its bdi while the flushers send, and then holds s_sync_lock until all is done. */
static void add_syncers(struct fairio_waiters *waiters, struct inode *inode,
			struct request_queue *q)
{
	struct backing_dev_info *bdi = inode_to_bdi(inode);
	struct super_block *sb = inode->i_sb;
	struct task_struct *holder = holder_of(&sb->s_sync_lock, &waiters->has_unknown);
	struct wait_queue_entry *entry;

	if (holder)
		add_waiter(waiters, holder, q);
	waiters->is_freezing = READ_ONCE(sb->s_writers.frozen) != SB_UNFROZEN;
	waiters->has_unknown |= rwsem_is_contended(&sb->s_umount);
#ifdef CONFIG_CGROUP_WRITEBACK
	waiters->has_unknown |= rwsem_is_contended(&bdi->wb_switch_rwsem);
#endif
	if (bdi == &noop_backing_dev_info)
		return;
	spin_lock(&bdi->wb_waitq.lock);
	list_for_each_entry(entry, &bdi->wb_waitq.head, entry)
		if (entry->func == autoremove_wake_function)
			add_waiter(waiters, entry->private, q);
	spin_unlock(&bdi->wb_waitq.lock);
}

/*
 * If @bio is a file's writeback, adds those who sync its filesystem to @waiters, and returns true.
 * The caller holds the RCU read lock, and a lock that is safe from interrupts.
 */
bool fairio_helper_find_waiters(struct bio *bio, struct request_queue *q,
				struct fairio_waiters *waiters)
{
	struct address_space *mapping;
	struct folio *folio;
	bool is_cached;

	if (!bio_has_data(bio))
		return false;
	folio = page_folio(bio_page(bio));
	mapping = READ_ONCE(folio->mapping);
	if (!folio_test_writeback(folio) || !mapping || !IS_ALIGNED((unsigned long)mapping, 4))
		return false;
	/* RCU keeps the mapping. Its lock keeps the folio in it, and so the filesystem mounted. */
	xa_lock(&mapping->i_pages);
	is_cached = folio->mapping == mapping;
	if (is_cached)
		add_syncers(waiters, mapping->host, q);
	xa_unlock(&mapping->i_pages);
	return is_cached;
}

bool fairio_helper_is_user_task(void)
{
	return in_task() && !(current->flags & (PF_KTHREAD | PF_EXITING));
}

bool fairio_helper_is_kswapd(void)
{
	return current->flags & PF_KSWAPD;
}

bool fairio_helper_has_journal_handle(void)
{
	return current->journal_info;
}

bool fairio_helper_pin_module(void)
{
	return try_module_get(THIS_MODULE);
}

void fairio_helper_unpin_module(void)
{
	module_put(THIS_MODULE);
}

/* Waits for tasks that have unpinned the module to leave its code. */
void fairio_helper_synchronize_tasks(void)
{
	synchronize_rcu_tasks();
}

/* It counts as waiting for I/O, in io.pressure too. Only a task with no locks may be frozen. */
void fairio_helper_sleep_until(u64 deadline_ns, bool is_freezable)
{
	bool was_in_iowait = current->in_iowait;
	ktime_t deadline = deadline_ns;

	current->in_iowait = 1;
	while (ktime_get() < deadline && !(current->flags & PF_EXITING) &&
	       !fatal_signal_pending(current)) {
		set_current_state(TASK_KILLABLE | (is_freezable ? TASK_FREEZABLE : 0));
		schedule_hrtimeout(&deadline, HRTIMER_MODE_ABS);
	}
	current->in_iowait = was_in_iowait;
}
