// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A discrete-event SSD simulator.
