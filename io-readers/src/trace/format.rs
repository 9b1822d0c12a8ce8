// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The names of trace formats, of events, and of the ways to divide a trace into flows.

use std::fmt::{self, Display};
use std::str::FromStr;

use crate::error::Error;

macro_rules! named_enum {
    ($(#[$meta:meta])* $type:ident { $($(#[$doc:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
        #[non_exhaustive]
        pub enum $type {
            $($(#[$doc])* #[serde(rename = $name)] $variant,)*
        }

        impl FromStr for $type {
            type Err = Error;

            fn from_str(text: &str) -> Result<Self, Error> {
                match text {
                    $($name => Ok(Self::$variant),)*
                    _ => Err(Error::new(format!("expected one of {}", [$($name),*].join(", ")))),
                }
            }
        }

        impl Display for $type {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.pad(match self {
                    $(Self::$variant => $name,)*
                })
            }
        }
    };
}

named_enum! {
    /// The format of a trace.
    Format {
        /// Binary records from blktrace, or a merged dump from blkparse.
        Blktrace = "blktrace",
        /// The default text output of blkparse.
        Blkparse = "blkparse",
        /// fio's log, version 2: requests without times.
        Iolog2 = "iolog2",
        /// fio's log, version 3.
        Iolog3 = "iolog3",
        /// Microsoft Research Cambridge.
        Msr = "msr",
        /// Storage Performance Council, as in the UMass repository.
        Spc = "spc",
        /// The ASCII of MQSim and SSDsim: times in nanoseconds.
        Mqsim = "mqsim",
        /// The ASCII of DiskSim: times in milliseconds.
        Disksim = "disksim",
        /// Alibaba's cloud block storage.
        Alibaba = "alibaba",
        /// Tencent's cloud block storage.
        Tencent = "tencent",
        /// The kernel's block events, from tracefs.
        Ftrace = "ftrace",
        /// The same, from `trace-cmd report`.
        TraceCmd = "trace-cmd",
        /// The same, from `perf script`.
        Perf = "perf",
        /// biosnoop, of bcc or of its libbpf tools.
        Biosnoop = "biosnoop",
        /// iosnoop, of perf-tools.
        Iosnoop = "iosnoop",
        /// fio's latency, bandwidth or IOPS log, with `log_offset=1`.
        FioLog = "fio-log",
        /// DiskSim's columns in bytes, as the replayers of IODA and LinnOS take them.
        Ioda = "ioda",
        /// Fujitsu's virtual desktops, from SYSTOR '17.
        Systor = "systor",
        /// Florida International University's deduplication traces.
        Fiu = "fiu",
        /// xperf's dump of Windows disk events, as in Microsoft's production server traces.
        Etw = "etw",
        /// BIOtracer's traces of the Nexus 5.
        Nexus5 = "nexus5",
        /// CloudPhysics, as CSV.
        Cloudphysics = "cloudphysics",
        /// Google's Thesios.
        Thesios = "thesios",
        /// Any other table, read by the names in its header or by a map of its columns.
        Table = "table",
        /// DiskSim's validation traces, which give each request's service time and the pause after it.
        DisksimValidate = "disksim-validate",
    }
}

named_enum! {
    /// Which of the block layer's events stand for the requests.
    Events {
        /// What the programs asked for.
        Queued = "Q",
        /// What the drive got, after merging and splitting.
        Dispatched = "D",
        /// What the drive completed.
        Completed = "C",
    }
}

named_enum! {
    /// What makes a flow within a trace.
    #[derive(Default)]
    FlowBy {
        /// The whole trace is one flow.
        #[default]
        File = "file",
        /// Each process id.
        Process = "process",
        /// Each cgroup.
        Cgroup = "cgroup",
        /// Each submitting CPU.
        Cpu = "cpu",
        /// Each device, disk, unit or file that the trace names.
        Volume = "volume",
    }
}
