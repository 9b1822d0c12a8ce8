// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Flows made from the means in Table 2 of the FLIN paper.

/// Name, read ratio, mean read and write sizes in kB, mean read and write gaps in ms.
pub(crate) struct Row(&'static str, f64, [f64; 2], [f64; 2]);

pub(crate) const MSNFS: Row = Row("msnfs", 0.67, [10.7, 11.2], [0.9, 0.4]);

pub(crate) const HIGH: [Row; 6] = [
    Row("exch", 0.66, [9.7, 14.8], [1.0, 1.3]),
    MSNFS,
    Row("src1-0", 0.56, [36.2, 52.0], [11.8, 21.7]),
    Row("src1-1", 0.95, [35.8, 14.7], [3.2, 213.9]),
    Row("tpcc", 0.65, [8.1, 9.4], [0.1, 0.1]),
    Row("tpce", 0.92, [8.0, 12.6], [0.1, 0.1]),
];

pub(crate) const LOW: [Row; 14] = [
    Row("dev", 0.68, [21.4, 31.5], [4.1, 6.1]),
    Row("fin1", 0.23, [2.3, 3.7], [14.3, 6.4]),
    Row("fin2", 0.82, [2.3, 2.9], [11.1, 10.8]),
    Row("msncfs", 0.74, [8.7, 12.6], [6.2, 1.0]),
    Row("prn-0", 0.11, [22.8, 9.7], [34.2, 117.2]),
    Row("prn-1", 0.75, [22.5, 11.7], [30.0, 126.7]),
    Row("prxy-0", 0.03, [8.3, 4.6], [9.1, 49.4]),
    Row("prxy-1", 0.65, [24.6, 26.1], [3.7, 3.4]),
    Row("rad-be", 0.18, [106.2, 11.7], [3.6, 13.5]),
    Row("rad-ps", 0.10, [10.3, 8.2], [54.2, 21.5]),
    Row("src1-2", 0.25, [19.1, 32.5], [56.5, 405.6]),
    Row("stg-0", 0.15, [24.9, 9.2], [4.6, 350.3]),
    Row("stg-1", 0.64, [59.5, 7.9], [7.4, 746.2]),
    Row("wsrch", 0.99, [15.1, 8.6], [3.0, 1.2]),
];

impl Row {
    /// A job with Poisson arrivals at the table's rate, and sizes spread evenly
    /// about its means. The table's gaps and read ratios disagree, so the gaps give the total
    /// rate and the ratio divides it.
    pub(crate) fn job(&self) -> String {
        let Self(name, read_ratio, sizes, gaps) = self;
        let rate = gaps.iter().map(|gap| 1e3 / gap).sum::<f64>();
        let [reads, writes] = [*read_ratio, 1.0 - read_ratio].map(|share| (rate * share).ceil());
        let [longest_read, longest_write] = sizes.map(|mean| ((mean * 4.0).round() - 1.0) * 512.0);
        format!(
            "[{name}] rw=randrw rate_iops={reads},{writes} rate_process=poisson iodepth=1024 \
             bsrange=512-{longest_read},512-{longest_write} blockalign=4k "
        )
    }
}
