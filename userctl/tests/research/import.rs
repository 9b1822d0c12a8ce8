// SPDX-License-Identifier: GPL-2.0 OR MIT

use serde_json::Value;

use super::{assert_near, Folder};

const IMPORT: &str = "import ssd.xml load.xml -o out";
const DRIVE: &str = "Enabled_Preconditioning=false Ideal_Mapping_Table=true PCIe_Lane_Bandwidth=1 \
    Channel_Transfer_Rate=333 Data_Cache_Capacity=268435456 Data_Cache_DRAM_Data_Rate=100 \
    Data_Cache_DRAM_Data_Busrt_Size=1 Transaction_Scheduling_Policy=PRIORITY_OUT_OF_ORDER";
const READER: &str = "Read_Percentage=100 Average_Request_Size=8 Generated_Aligned_Addresses=true \
    Address_Alignment_Unit=16 Average_No_of_Reqs_in_Queue=16 Stop_Time=200000000";
const TRACE: &str = "0 0 16 8 1\n1000000 3 99999999999 16 0\n2000000 0 64 8 1\n3000000 1 0 8 1\n";

/// An element with a child for each TAG=VALUE.
fn element(name: &str, values: &str) -> String {
    let pairs = values
        .split_whitespace()
        .filter_map(|it| it.split_once('='));
    let children: String = pairs
        .map(|(tag, it)| format!("<{tag}>{it}</{tag}>\n"))
        .collect();
    format!("<{name}>\n{children}</{name}>\n")
}

/// Each flow is `READER` with changes, or else a trace.
fn files(drive: &str, flows: &[&str]) -> Folder {
    let drive = element("Device_Parameter_Set", &format!("{DRIVE} {drive}"));
    let flow = |values: &&str| match values.contains("File_Path") {
        true => element("IO_Flow_Parameter_Set_Trace_Based", values),
        false => element(
            "IO_Flow_Parameter_Set_Synthetic",
            &format!("{READER} {values}"),
        ),
    };
    let flows: String = flows.iter().map(flow).collect();
    let drive = format!("<Execution_Parameter_Set>{drive}</Execution_Parameter_Set>");
    let load =
        format!("<MQSim_IO_Scenarios><IO_Scenario>{flows}</IO_Scenario></MQSim_IO_Scenarios>");
    Folder::with(&[("ssd.xml", &drive), ("load.xml", &load), ("t.trace", TRACE)])
}

/// A figure of each flow, from the command that the import prints.
fn replayed(folder: &Folder, keys: &[&str]) -> Vec<f64> {
    let command = folder.succeeds(IMPORT).0;
    let arguments = command.trim().strip_prefix("fairio ").unwrap();
    let json = folder.succeeds(&format!("{arguments} -j1 --json")).0;
    let json: Value = serde_json::from_str(&json).unwrap();
    let flows = json["runs"][0]["flows"].as_array().unwrap().iter();
    let figures = flows.flat_map(|flow| keys.iter().map(|key| flow[key].as_f64().unwrap()));
    figures.collect()
}

/// The expected latencies are those of MQSim at 7ec40e3.
#[test]
fn latencies_agree_with_mqsim() {
    let writer = |depth| {
        format!("Read_Percentage=0 Average_No_of_Reqs_in_Queue={depth} Stop_Time=1000000000")
    };
    let (deep, shallow) = (writer(16), writer(2));
    let half = |depth| format!("Chip_IDs=0,1 Average_No_of_Reqs_in_Queue={depth}");
    for (drive, flows, expected) in [
        ("", ["Priority_Class=URGENT", ""], [138.0, 207.0]),
        ("", [&deep, &shallow], [443.0, 443.0]),
        (
            "Queue_Fetch_Size=16",
            [&half(8), &half(256)],
            [193.0, 3076.0],
        ),
    ] {
        let means = replayed(&files(drive, &flows), &["mean_us"]);
        assert_near(means[0], expected[0], 4.0);
        assert_near(means[1], expected[1], 4.0);
    }
}

#[test]
fn a_synthetic_flow_keeps_its_rate_mix_sizes_and_count() {
    let flow = "Synthetic_Generator_Type=BANDWIDTH Bandwidth=163840000 Read_Percentage=75 \
        Request_Size_Distribution=NORMAL Average_Request_Size=32 Variance_Request_Size=6 Stop_Time=1000000000";
    let got = replayed(&files("", &[flow]), &["iops", "reads", "bytes_per_s"]);
    assert_near(got[0], 10_000.0, 4.0);
    assert_near(got[1], 7500.0, 4.0);
    assert_near(got[2] / got[0], 32.5 * 512.0, 1.0);
    // The working set is 19 MiB, and a stream goes round it more than once.
    let flow = "Address_Distribution=STREAMING Stop_Time=0 Total_Requests_To_Generate=9000 \
        Working_Set_Percentage=1 Channel_IDs=0 Chip_IDs=0 Die_IDs=0 Plane_IDs=0";
    assert_eq!(
        replayed(&files("Block_No_Per_Plane=1024", &[flow]), &["requests"]),
        [9000.0]
    );
}

#[test]
fn a_trace_is_cut_repeated_and_folded_into_its_share() {
    let flows = [
        "File_Path=t.trace Relay_Count=3",
        "File_Path=t.trace Percentage_To_Be_Executed=50 Channel_IDs=7",
    ];
    let got = replayed(&files("", &flows), &["reads", "writes"]);
    assert_eq!(got, [9.0, 3.0, 1.0, 1.0]);
}

#[test]
fn what_is_not_honoured_is_named() {
    let folder = files(
        "HostInterface_Type=sata Use_Copyback_for_GC=true Colour=red",
        &["Intensity=9"],
    );
    let notes = folder.succeeds(IMPORT).1;
    for tag in [
        "HostInterface_Type: SATA",
        "Use_Copyback_for_GC",
        "Colour",
        "Intensity",
    ] {
        assert!(
            notes.contains(tag) && folder.read("out/notes.txt").contains(tag),
            "{notes}"
        );
    }
    assert!(!notes.contains("Address_Mapping"));
}

#[test]
fn a_bad_file_is_refused_and_leaves_nothing() {
    for (drive, flow, cause) in [
        (
            "Overprovisioning_Ratio=0,07",
            "",
            "ssd.xml: line 10: Overprovisioning_Ratio: expected a number",
        ),
        (
            "Page_Capacity=5000",
            "",
            "page_bytes must be a power of two",
        ),
        ("Ideal_Mapping_Table=<<", "", "not well-formed"),
        (
            "",
            "Channel_IDs=0,8",
            "Channel_IDs: expected some of 0 to 7",
        ),
        ("", "Priority_Class=TOP", "expected one of HIGH"),
        ("", "Stop_Time=0", "must be above 0"),
        ("", "File_Path=missing", "no file \"missing\""),
        ("", "File_Path=ssd.xml", "this is not mqsim"),
    ] {
        let folder = files(drive, &[flow]);
        folder.refuses(IMPORT, cause);
        assert_eq!(folder.0.path().read_dir().unwrap().count(), 3);
    }
    let folder = files("", &[""]);
    folder.refuses("import load.xml ssd.xml -o out", "ssdconfig.xml first");
    folder.succeeds(IMPORT);
    folder.refuses(IMPORT, "out exists");
    let (deep, large) = ("<a>".repeat(300_000), " ".repeat(5 << 20));
    let folder = Folder::with(&[
        ("deep", &deep),
        ("large", &large),
        ("merged", "<a>\n<<<<<<< HEAD\n"),
    ]);
    folder.refuses("import deep deep -o out", "deep");
    folder.refuses("import large large -o out", "4 MiB");
    folder.refuses("import merged merged -o out", "line 2: a merge conflict");
}
