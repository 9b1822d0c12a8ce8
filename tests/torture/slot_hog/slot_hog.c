// SPDX-License-Identifier: GPL-2.0

/* Takes every free blkcg policy slot, so that a test can see fairio.ko find none. */

#include <linux/module.h>

#include "blk-cgroup.h"

static struct blkcg_policy policies[BLKCG_MAX_POLS];
static int taken;

static int __init slot_hog_init(void)
{
	while (taken < BLKCG_MAX_POLS && !blkcg_policy_register(&policies[taken]))
		taken++;
	return 0;
}
module_init(slot_hog_init);

static void __exit slot_hog_exit(void)
{
	while (taken--)
		blkcg_policy_unregister(&policies[taken]);
}
module_exit(slot_hog_exit);

MODULE_DESCRIPTION("Fills the blkcg policy table, for fairio's tests");
MODULE_LICENSE("GPL v2");
