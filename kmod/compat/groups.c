// SPDX-License-Identifier: GPL-2.0

/*
 * The cgroup policy's calls into blk-cgroup. helpers.c includes this.
 *
 * Without request_queue::blkcg_mutex, a blkg leaves its queue's list when its cgroup is removed, and
 * its policy data is freed by a worker some time later. blkcg_deactivate_policy() misses it meanwhile,
 * and a group would outlive its elevator's table, or this module. So those groups are listed here.
 */

struct fairio_group_header {
	struct blkg_policy_data pd;
#ifndef FAIRIO_DEACTIVATION_FREES_ALL
	struct list_head offline;
#endif
};

#ifdef FAIRIO_DEACTIVATION_FREES_ALL
void fairio_helper_set_free_fn(struct blkcg_policy *policy, blkcg_pol_free_pd_fn *free)
{
	policy->pd_free_fn = free;
}

static void free_offline_groups(struct request_queue *q)
{
}
#else
/* Nests within blkcg->lock. It is held while a group is freed, since that uses the table. */
static DEFINE_SPINLOCK(offline_lock);
static LIST_HEAD(offline_groups);
static blkcg_pol_free_pd_fn *free_group;

#define header_of(data) container_of(data, struct fairio_group_header, pd)

static void list_group(struct blkg_policy_data *pd)
{
	unsigned long flags;

	spin_lock_irqsave(&offline_lock, flags);
	list_add_tail(&header_of(pd)->offline, &offline_groups);
	spin_unlock_irqrestore(&offline_lock, flags);
}

static void unlist_and_free_group(struct blkg_policy_data *pd)
{
	unsigned long flags;

	spin_lock_irqsave(&offline_lock, flags);
	/* A header begins as zeros, and a group that never came online is never listed. */
	if (header_of(pd)->offline.next)
		list_del(&header_of(pd)->offline);
	free_group(pd);
	spin_unlock_irqrestore(&offline_lock, flags);
}

void fairio_helper_set_free_fn(struct blkcg_policy *policy, blkcg_pol_free_pd_fn *free)
{
	free_group = free;
	policy->pd_offline_fn = list_group;
	policy->pd_free_fn = unlist_and_free_group;
}

/*
 * A reference keeps the worker away while we free the group ourselves. If none is to be had, the
 * worker is on its way. We cannot just wait for it: a bio at the frozen queue may hold a reference.
 */
static void free_offline_groups(struct request_queue *q)
{
	for (;;) {
		struct fairio_group_header *header;
		struct blkg_policy_data *pd = NULL;
		struct blkcg_gq *blkg;
		bool is_ours;

		spin_lock_irq(&offline_lock);
		list_for_each_entry(header, &offline_groups, offline) {
			if (header->pd.blkg->q == q) {
				pd = &header->pd;
				break;
			}
		}
		is_ours = pd && percpu_ref_tryget(&pd->blkg->refcnt);
		spin_unlock_irq(&offline_lock);
		if (!pd)
			return;
		if (!is_ours) {
			msleep(1);
			continue;
		}
		blkg = pd->blkg;
		blkg->pd[pd->plid] = NULL;
		unlist_and_free_group(pd);
		percpu_ref_put(&blkg->refcnt);
	}
}
#endif

#ifdef FAIRIO_POLICY_TAKES_DISK
#define policy_owner(q) ((q)->disk)
#else
#define policy_owner(q) (q)
#endif

int fairio_helper_activate_policy(struct request_queue *q, const struct blkcg_policy *policy)
{
	int ret = blkcg_activate_policy(policy_owner(q), policy);

	if (ret)
		free_offline_groups(q);
	return ret;
}

void fairio_helper_deactivate_policy(struct request_queue *q, const struct blkcg_policy *policy)
{
	blkcg_deactivate_policy(policy_owner(q), policy);
	free_offline_groups(q);
}

/* Opens and closes the disk that @input names. */
int fairio_helper_check_disk(char *input, const struct blkcg_policy *policy)
{
	struct blkg_conf_ctx ctx;
	int ret;

#if defined(FAIRIO_CONF_CLOSE_BDEV)
	blkg_conf_init(&ctx, input);
	ret = blkg_conf_open_bdev(&ctx);
	if (!ret)
		blkg_conf_close_bdev(&ctx);
#elif defined(FAIRIO_CONF_INIT)
	/* Only this is exported. It opens the disk before it asks whether the policy is active. */
	blkg_conf_init(&ctx, input);
	ret = blkg_conf_prep(&blkcg_root, policy, &ctx);
	blkg_conf_exit(&ctx);
#else
	ret = blkg_conf_prep(&blkcg_root, policy, input, &ctx);
	if (!ret)
		blkg_conf_finish(&ctx);
#endif
	return ret == -EOPNOTSUPP ? 0 : ret;
}
