// SPDX-License-Identifier: GPL-2.0

//! The blkcg policy: each cgroup's weights, and its flow on each disk that we schedule.
//!
//! Weights belong to the cgroup rather than to its `blkcg_gq`s. So they can be set before a
//! scheduler is chosen, and they survive a switch.

use core::ptr::{self, NonNull};

use kernel::error::to_result;
use kernel::prelude::*;
use kernel::types::Opaque;
use pin_init::{init_array_from_fn, pin_init_array_from_fn};
use sched_core::{DeviceNumber, FlowId, Flows, Node, Relaxed, Tree, Weight, MAX_FLOWS};

use crate::bindings;
use crate::compat;
use crate::ffi::{allocate, outlined, Static};
use crate::lock::IrqLock;
use crate::usage::{Record, Spare, Usage};

static POLICY: Static<bindings::blkcg_policy> = Static::zeroed();

/// The policy's index in `blkcg::cpd` and `blkcg_gq::pd`.
#[inline]
fn slot() -> usize {
    // SAFETY: `plid` is written once, before any hook or scheduler module can run.
    unsafe { (*POLICY.get()).plid as usize }
}

/// Keeps the policy registered.
pub(crate) struct Registration(());

impl Registration {
    /// # Safety
    ///
    /// It must be called only once, with a table of files that is static and otherwise unused.
    pub(crate) unsafe fn new(files: *mut bindings::cftype) -> Result<Self> {
        // SAFETY: This is the only call, so nothing else uses the policy yet. Zeros are valid.
        let policy = unsafe { &mut *POLICY.get() };
        policy.dfl_cftypes = files;
        policy.cpd_alloc_fn = Some(Weights::alloc);
        policy.cpd_free_fn = Some(Weights::free);
        policy.pd_alloc_fn = Some(compat::alloc_policy_data::<Group>);
        policy.pd_online_fn = Some(Group::online);
        // SAFETY: The policy is ours, and is not registered yet.
        unsafe { bindings::fairio_helper_set_free_fn(policy, Some(Group::free)) };
        // SAFETY: The policy is complete and static, and `drop` unregisters it.
        to_result(unsafe { bindings::blkcg_policy_register(POLICY.get()) }).inspect_err(|&e| {
            if e == ENOSPC {
                pr_err!(
                    "no blkcg policy slot is free; unload a module that has one, such as bfq\n"
                );
            }
        })?;
        Ok(Self(()))
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        // SAFETY: `new` registered it. No disk has it active, or a scheduler would pin this module.
        unsafe { bindings::blkcg_policy_unregister(POLICY.get()) };
    }
}

/// The flows of one disk.
#[pin_data]
pub(crate) struct FlowTable {
    tree: Tree,
    #[pin]
    nodes: [Node; MAX_FLOWS],
    records: [Record; MAX_FLOWS],
}

impl FlowTable {
    pub(crate) fn new() -> impl PinInit<Self> {
        pin_init!(Self {
            tree <- outlined(|| Tree::new(kernel::cpu::nr_cpu_ids())),
            nodes <- pin_init_array_from_fn(|_| Node::default()),
            records <- init_array_from_fn(|_| Record::default()),
        })
    }

    #[inline]
    pub(crate) fn record(&self, flow: FlowId) -> &Record {
        flow.of(&self.records)
    }

    #[inline]
    pub(crate) fn flows(&self) -> Flows<'_> {
        Flows::new(&self.tree, &self.nodes)
    }
}

/// Gives each cgroup that uses `queue`, now or later, a flow.
///
/// # Safety
///
/// `queue` must be frozen, and its `elevator_data` must begin with a [`FlowTable`] that lasts until
/// this fails or [`deactivate`] returns.
pub(crate) unsafe fn activate(queue: *mut bindings::request_queue) -> Result {
    // SAFETY: A queue with an elevator has a disk, and the policy is registered.
    to_result(unsafe { bindings::fairio_helper_activate_policy(queue, POLICY.get()) })
}

/// Frees every [`Group`] of `queue`.
///
/// # Safety
///
/// `queue` must be frozen, and [`activate`] must have succeeded for it.
pub(crate) unsafe fn deactivate(queue: *mut bindings::request_queue) {
    // SAFETY: As in `activate`.
    unsafe { bindings::fairio_helper_deactivate_policy(queue, POLICY.get()) };
}

/// Fails with `ENODEV` unless `device` is a whole disk, as `io.weight` does.
///
/// # Safety
///
/// The caller must be a write to one of the policy's files.
pub(crate) unsafe fn check_disk(device: DeviceNumber) -> Result {
    // SAFETY: The policy is registered for as long as it has files, and a write may sleep.
    unsafe { compat::check_disk(device, POLICY.get()) }
}

/// What was written to one cgroup's `io.fair.weight`.
#[derive(Default)]
pub(crate) struct Settings {
    pub(crate) default: Weight,
    pub(crate) devices: KVec<(DeviceNumber, Weight)>,
}

impl Settings {
    fn weight_on(&self, device: DeviceNumber) -> Weight {
        let own = self.devices.iter().find(|entry| entry.0 == device);
        own.map_or(self.default, |entry| entry.1)
    }
}

/// The policy's data for a cgroup. `blkcg::lock` protects `settings`.
#[repr(C)]
struct Weights {
    header: Opaque<bindings::blkcg_policy_data>,
    settings: Settings,
}

impl Weights {
    /// # Safety
    ///
    /// Only for use as `cpd_alloc_fn`.
    unsafe extern "C" fn alloc(gfp: bindings::gfp_t) -> *mut bindings::blkcg_policy_data {
        let weights = Self {
            header: Opaque::zeroed(),
            settings: Settings::default(),
        };
        // SAFETY: The caller chose `gfp` for this context.
        unsafe { allocate(weights, gfp) }.cast()
    }

    /// # Safety
    ///
    /// Only for use as `cpd_free_fn`.
    unsafe extern "C" fn free(data: *mut bindings::blkcg_policy_data) {
        // SAFETY: `data` is from `alloc`, which used kmalloc, and this is its last use.
        drop(unsafe { KBox::from_raw(data.cast::<Self>()) });
    }

    /// # Safety
    ///
    /// `blkcg` must be live, and its lock held for `'a`.
    unsafe fn settings<'a>(blkcg: *mut bindings::blkcg) -> &'a mut Settings {
        // SAFETY: The slot is in range, and is filled in every cgroup while we are registered.
        let data = unsafe {
            (&raw const (*blkcg).cpd)
                .cast::<*mut Self>()
                .add(slot())
                .read()
        };
        // SAFETY: The caller holds the lock that protects the settings.
        unsafe { &mut (*data).settings }
    }
}

/// The policy's data for a cgroup on one disk.
///
/// # Invariants
///
/// `table` is written only by `online`, under `blkcg::lock`. If it is set, the table outlives this.
/// Only `online` uses `spare`.
#[repr(C)]
pub(crate) struct Group {
    header: Opaque<bindings::fairio_group_header>,
    table: core::cell::Cell<Option<NonNull<FlowTable>>>,
    flow: Relaxed<FlowId>,
    /// If not, there was no room for one, and `flow` is the parent's.
    owns_flow: Relaxed<bool>,
    is_root: Relaxed<bool>,
    pub(crate) device: DeviceNumber,
    pub(crate) usage: Usage,
    spare: core::cell::Cell<Spare>,
}

impl Group {
    /// The flow that this cgroup's requests wait in.
    #[inline]
    pub(crate) fn flow(&self) -> FlowId {
        self.flow.get()
    }

    /// The table, if the flow is this cgroup's own. Otherwise its times count as its parent's.
    pub(crate) fn accounts(&self) -> Option<&FlowTable> {
        self.table()
            .filter(|_| self.owns_flow.get() || self.is_root.get())
    }

    /// # Safety
    ///
    /// For `'a`, `blkg` must be null or live, and its group must not be freed. A usage reference on
    /// its queue ensures the latter, as does either of `queue_lock` and `blkcg::lock`.
    #[inline]
    pub(crate) unsafe fn of_blkg<'a>(blkg: *mut bindings::blkcg_gq) -> Option<&'a Self> {
        let blkg = NonNull::new(blkg)?.as_ptr();
        // SAFETY: `blkg` is live, and the slot is in range.
        let data = unsafe {
            (&raw const (*blkg).pd)
                .cast::<*const Self>()
                .add(slot())
                .read()
        };
        // SAFETY: The slot holds null or a group from `alloc`, which lasts for `'a`.
        unsafe { data.as_ref() }
    }

    /// # Safety
    ///
    /// For `'a`, `bio` must be null or live, and there must be a usage reference on `queue`.
    #[inline]
    pub(crate) unsafe fn of_bio<'a>(
        bio: *mut bindings::bio,
        queue: *mut bindings::request_queue,
    ) -> Option<&'a Self> {
        // SAFETY: `bio` is live.
        let blkg = unsafe { (*NonNull::new(bio)?.as_ptr()).bi_blkg }.cast::<bindings::blkcg_gq>();
        // A stacking driver can pass on a bio that is still associated with its own queue.
        // SAFETY: A bio holds a reference on its `blkg`.
        if blkg.is_null() || unsafe { (*blkg).q } != queue {
            return None;
        }
        // SAFETY: `blkg` lasts as long as `bio`, and its queue is in use.
        unsafe { Self::of_blkg(blkg) }
    }
}

impl compat::PolicyData for Group {
    unsafe fn alloc(
        disk: *mut bindings::gendisk,
        gfp: bindings::gfp_t,
    ) -> *mut bindings::blkg_policy_data {
        // SAFETY: `disk` is live, and its numbers were fixed before it could get an elevator.
        let (major, minor) = unsafe { ((*disk).major as u32, (*disk).first_minor as u32) };
        // SAFETY: The caller chose `gfp` for this context.
        let (Some(usage), Some(spare)) = (unsafe { (Usage::new(gfp), Spare::new(gfp)) }) else {
            return ptr::null_mut();
        };
        let group = Self {
            header: Opaque::zeroed(),
            table: None.into(),
            flow: Relaxed::new(FlowId::ROOT),
            owns_flow: Relaxed::new(false),
            is_root: Relaxed::new(false),
            device: DeviceNumber { major, minor },
            usage,
            spare: spare.into(),
        };
        // SAFETY: The caller chose `gfp` for this context.
        unsafe { allocate(group, gfp) }.cast()
    }
}

impl Group {
    /// # Safety
    ///
    /// Only for use as `pd_online_fn`, which runs under `queue_lock` and `blkcg::lock`, and for a
    /// parent before its children.
    unsafe extern "C" fn online(data: *mut bindings::blkg_policy_data) {
        // SAFETY: `data` is from `alloc`, and is attached to a live `blkg`.
        let (group, blkg) = unsafe { (&*data.cast::<Self>(), (*data).blkg) };
        // SAFETY: `blkg` is live.
        let (parent, queue, blkcg) = unsafe { ((*blkg).parent, (*blkg).q, (*blkg).blkcg) };
        // SAFETY: A `blkg` holds a reference on its cgroup.
        let id = unsafe { bindings::fairio_helper_cgroup_id(blkcg) };
        if parent.is_null() {
            // SAFETY: The root's `blkg` is as old as the disk, so it gets here only from `activate`,
            // whose caller has set up the elevator.
            let data =
                unsafe { (*(*queue).elevator.cast::<bindings::elevator_queue>()).elevator_data };
            // INVARIANT: By the contract of `activate` this is a table that outlives the groups.
            group.table.set(NonNull::new(data.cast()));
            group.is_root.set(true);
            return group.open_record(id);
        }
        // SAFETY: A `blkg` holds a reference on its parent, and `queue_lock` is held.
        let Some(parent) = (unsafe { Self::of_blkg(parent) }) else {
            return;
        };
        // INVARIANT: `deactivate` frees both groups before their table goes.
        group.table.set(parent.table.get());
        // SAFETY: `blkcg::lock` is held.
        let weight = unsafe { Weights::settings(blkcg) }.weight_on(group.device);
        let own = group.flows().and_then(|f| f.add(parent.flow(), weight));
        group.owns_flow.set(own.is_some());
        group.flow.set(own.unwrap_or(parent.flow()));
        group.open_record(id);
    }

    fn open_record(&self, cgroup: u64) {
        let spare = self.spare.take();
        if let Some(table) = self.accounts() {
            table.record(self.flow()).open(cgroup, spare);
        }
    }

    /// # Safety
    ///
    /// Only for use as `pd_free_fn`.
    unsafe extern "C" fn free(data: *mut bindings::blkg_policy_data) {
        // SAFETY: `data` is from `alloc`, which used kmalloc, and this is its last use.
        let group = unsafe { KBox::from_raw(data.cast::<Self>()) };
        let (Some(table), flow) = (group.table(), group.flow()) else {
            return;
        };
        let mut heir = flow;
        if let Some(flows) = group.own_flows() {
            heir = flows.ancestors(flow).next().map_or(heir, |step| step.1);
            table.record(flow).pass_to(table.record(heir));
            flows.remove(flow);
        }
        group.usage.pass_to(table.record(heir));
    }

    fn table(&self) -> Option<&FlowTable> {
        // SAFETY: By the type invariant the table outlives `self`.
        self.table.get().map(|table| unsafe { table.as_ref() })
    }

    fn flows(&self) -> Option<Flows<'_>> {
        self.table().map(FlowTable::flows)
    }

    fn own_flows(&self) -> Option<Flows<'_>> {
        self.flows().filter(|_| self.owns_flow.get())
    }
}

/// A cgroup, for as long as one of its files is being read or written.
///
/// # Invariants
///
/// The pointer is to a live `blkcg`.
pub(crate) struct Cgroup(*mut bindings::blkcg);

impl Cgroup {
    /// # Safety
    ///
    /// `file` must be one of ours, and in a read or write for as long as the result is used.
    pub(crate) unsafe fn of_file(file: *mut bindings::kernfs_open_file) -> Self {
        // INVARIANT: A file in use pins its css, which for `io` is the first field of a `blkcg`.
        // SAFETY: `file` is an open cgroup file.
        Self(unsafe { bindings::of_css(file) }.cast())
    }

    /// Calls `action` under `blkcg::lock`, with the settings and with the group on each disk.
    pub(crate) fn locked<R>(
        &self,
        action: impl FnOnce(&mut Settings, &mut dyn Iterator<Item = &Group>) -> R,
    ) -> R {
        // SAFETY: By the type invariant the `blkcg` is live, so its lock is initialised.
        let _guard = unsafe { IrqLock::from_raw(&raw mut (*self.0).lock) }.lock();
        // SAFETY: The lock protects the list.
        let first = NonNull::new(unsafe { (*self.0).blkg_list.first });
        let mut groups = core::iter::successors(first, |link| {
            // SAFETY: `link` is on the list.
            NonNull::new(unsafe { ptr::read(&raw const (*link.as_ptr()).next) })
        })
        .filter_map(|link| {
            // SAFETY: The list links `blkg`s through `blkcg_node`.
            let blkg =
                unsafe { kernel::container_of!(link.as_ptr(), bindings::blkcg_gq, blkcg_node) };
            // SAFETY: A `blkg` on the list is live, and `blkcg::lock` is held.
            unsafe { Group::of_blkg(blkg) }
        });
        // SAFETY: The lock is held until `action` has returned.
        action(unsafe { Weights::settings(self.0) }, &mut groups)
    }

    /// Changes the settings, and passes the outcome on to the flows.
    pub(crate) fn update(&self, change: impl FnOnce(&mut Settings) -> Result) -> Result {
        self.locked(|settings, groups| {
            change(settings)?;
            for group in groups {
                if let Some(flows) = group.own_flows() {
                    flows.set_weight(group.flow(), settings.weight_on(group.device));
                }
            }
            Ok(())
        })
    }
}
