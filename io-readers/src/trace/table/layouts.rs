// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The table formats, one row each.

use crate::trace::Format;

/// What a format has beyond its columns.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Trait {
    /// Its files always have the header.
    Headed,
    /// Spaces part its fields, where other formats have commas.
    Spaced,
    /// Nothing but numbers, so that many a table could pass for it.
    Numeric,
    /// Its times are whole numbers.
    WholeTimes,
    /// Rows can go on with further fields.
    OpenEnded,
    /// A tool prints it, among messages.
    Chatty,
    /// A row without an operation is a request that was never answered.
    BlankOps,
    /// Its volumes are numbers.
    NumberedVolumes,
    /// The next request follows after this one's latency, and then a pause, which is its `time`.
    Relative,
}

pub(super) struct Layout {
    pub format: Format,
    /// The names of the columns, in lower case and without punctuation.
    pub header: &'static str,
    pub map: &'static str,
    pub traits: &'static [Trait],
}

impl Layout {
    pub(super) fn is(&self, wanted: Trait) -> bool {
        self.traits.contains(&wanted)
    }

    pub(super) fn width(&self) -> usize {
        self.header.split_whitespace().count()
    }
}

use Trait::{
    BlankOps, Chatty, Headed, NumberedVolumes, Numeric, OpenEnded, Relative, Spaced, WholeTimes,
};

/// For a map that comes from the user or from a header.
pub(super) const CUSTOM: Layout = Layout {
    format: Format::Table,
    header: "",
    map: "",
    traits: &[OpenEnded],
};

/// Where several fit a header, the first is taken.
pub(super) const LAYOUTS: &[Layout] = &[
    Layout {
        format: Format::Msr,
        header: "timestamp hostname disknumber type offset size responsetime",
        map: "time=timestamp:100ns,volume=hostname,volume=disknumber,op=type:Read+R/Write+W,offset=offset:bytes,size=size:bytes",
        traits: &[WholeTimes],
    },
    Layout {
        format: Format::Spc,
        header: "asu lba size opcode timestamp",
        map: "volume=asu,offset=lba:sectors,size=size:bytes,op=opcode:R+Read/W+Write,time=timestamp:s",
        traits: &[OpenEnded, NumberedVolumes],
    },
    Layout {
        format: Format::Alibaba,
        header: "deviceid opcode offset length timestamp",
        map: "volume=deviceid,op=opcode:R+Read/W+Write,offset=offset:bytes,size=length:bytes,time=timestamp:us",
        traits: &[WholeTimes],
    },
    Layout {
        format: Format::Tencent,
        header: "timestamp offset size iotype volumeid",
        map: "time=timestamp:s,offset=offset:sectors,size=size:sectors,op=iotype:0/1,volume=volumeid",
        traits: &[Numeric],
    },
    Layout {
        format: Format::Mqsim,
        header: "1 2 3 4 5",
        map: "time=1:ns,volume=2,offset=3:sectors,size=4:sectors,op=5:1/0",
        traits: &[Numeric, Spaced, WholeTimes, NumberedVolumes],
    },
    Layout {
        format: Format::Disksim,
        header: "1 2 3 4 5",
        map: "time=1:ms,volume=2,offset=3:sectors,size=4:sectors,op=5:1/0",
        traits: &[Numeric, Spaced, NumberedVolumes],
    },
    Layout {
        format: Format::DisksimValidate,
        header: "1 2 3 4 5 6",
        map: "op=1:R/W,offset=3:sectors,size=4:sectors,latency=5:us,time=6:us",
        traits: &[Spaced, Relative],
    },
    Layout {
        format: Format::Ioda,
        header: "1 2 3 4 5",
        map: "time=1:ms,volume=2,offset=3:bytes,size=4:bytes,op=5:1/0",
        traits: &[Numeric, Spaced, NumberedVolumes],
    },
    Layout {
        format: Format::FioLog,
        header: "1 2 3 4 5",
        map: "time=1:ms,op=3:0/1/2,size=4:bytes,offset=5:bytes",
        traits: &[Numeric, WholeTimes, OpenEnded],
    },
    Layout {
        format: Format::Systor,
        header: "timestamp response iotype lun offset size",
        map: "time=timestamp:s,op=iotype:R+Read/W+Write,volume=lun,offset=offset:bytes,size=size:bytes",
        traits: &[BlankOps, NumberedVolumes],
    },
    Layout {
        format: Format::Fiu,
        header: "1 2 3 4 5 6 7 8 9",
        map: "time=1:ns,pid=2,process=3,offset=4:sectors,size=5:sectors,op=6:R/W,volume=7,volume=8",
        traits: &[Spaced, WholeTimes, NumberedVolumes],
    },
    Layout {
        format: Format::Nexus5,
        header: "1 2 3 4 5 6 7 8",
        map: "offset=1:sectors,size=3:bytes,op=4:odd,time=5:s",
        traits: &[Numeric, Spaced],
    },
    Layout {
        format: Format::Cloudphysics,
        header: "version time op size lbn",
        map: "time=time:s,op=op:scsi,size=size:bytes,offset=lbn:sectors",
        traits: &[Headed],
    },
    Layout {
        format: Format::Thesios,
        header: "",
        map: "time=starttime:s,op=optype,file=filename,offset=fileoffset:bytes,size=diskiosizebytes:bytes,\
              write_size=requestiosizebytes:bytes,process=application",
        traits: &[Headed],
    },
    Layout {
        format: Format::Biosnoop,
        header: "",
        map: "time=times:s,latency=latms:ms,process=comm,pid=pid,volume=disk,op=t:rwbs,offset=sector:sectors,size=bytes:bytes",
        traits: &[Headed, Chatty],
    },
    Layout {
        format: Format::Biosnoop,
        header: "",
        map: "time=timestamp:s,latency=latms:ms,process=comm,pid=pid,volume=disk,op=t:rwbs,offset=sector:sectors,size=bytes:bytes",
        traits: &[Headed, Chatty],
    },
    Layout {
        format: Format::Iosnoop,
        header: "",
        map: "time=starts:s,process=comm,pid=pid,op=type:rwbs,volume=dev,offset=block:sectors,size=bytes:bytes",
        traits: &[Headed, Chatty],
    },
    Layout {
        format: Format::Iosnoop,
        header: "",
        map: "time=ends:s,latency=latms:ms,process=comm,pid=pid,op=type:rwbs,volume=dev,offset=block:sectors,size=bytes:bytes",
        traits: &[Headed, Chatty],
    },
    Layout {
        format: Format::Iosnoop,
        header: "",
        map: "process=comm,pid=pid,op=type:rwbs,volume=dev,offset=block:sectors,size=bytes:bytes",
        traits: &[Headed, Chatty],
    },
];

/// The rows of xperf's dump that are requests. Each kind has a header of its own.
pub(super) static ETW: [(&str, Layout); 3] = {
    const TRANSFER: Layout = Layout {
        format: Format::Etw,
        header: "event timestamp processnamepid threadid irpptr byteoffset iosize elapsedtime disknum",
        map: "op=1:DiskRead/DiskWrite,time=timestamp:us,latency=elapsedtime:us,process=processnamepid,volume=disknum,\
              offset=byteoffset:bytes,size=iosize:bytes",
        traits: &[OpenEnded, WholeTimes],
    };
    const FLUSH: Layout = Layout {
        header: "event timestamp processnamepid threadid irpptr elapsedtime disknum",
        map: "op=1:///DiskFlush,time=timestamp:us,latency=elapsedtime:us,process=processnamepid,volume=disknum,\
              offset=1:bytes,size=1:bytes",
        ..TRANSFER
    };
    [
        ("DiskRead", TRANSFER),
        ("DiskWrite", TRANSFER),
        ("DiskFlush", FLUSH),
    ]
};
