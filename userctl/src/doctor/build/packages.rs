// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What each distribution calls the things that the build needs.

use std::fs;
use std::path::Path;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Distribution {
    /// Its plain `rustc` is too old, and its `bindgen` does not ask for libclang.
    Debian12,
    Debian,
    /// Its plain `rustc` and `bindgen` are too old, but it has newer ones under other names.
    Ubuntu2404,
    Ubuntu,
    Fedora,
    Arch,
    Other,
}

#[derive(Clone, Copy)]
pub(super) enum Need<'a> {
    Rust,
    Bindgen,
    Clang,
    /// Of this release.
    Headers(&'a str),
}

impl Distribution {
    pub(super) fn of(root: &Path) -> Self {
        let read = |path| fs::read_to_string(root.join(path));
        let text = read("etc/os-release").or_else(|_| read("usr/lib/os-release"));
        Self::parse(&text.unwrap_or_default())
    }

    /// A derivative, such as Rocky or Mint, counts as the nearest one that it names.
    fn parse(os_release: &str) -> Self {
        let value = |key| {
            let mut values = os_release.lines().filter_map(|line| line.strip_prefix(key));
            values.next().unwrap_or_default().trim_matches(['"', '\''])
        };
        let mut names = value("ID=").split(' ').chain(value("ID_LIKE=").split(' '));
        let known = names.find_map(|name| match name {
            "debian" if value("VERSION_CODENAME=") == "bookworm" => Some(Self::Debian12),
            "debian" => Some(Self::Debian),
            "ubuntu" if value("UBUNTU_CODENAME=") == "noble" => Some(Self::Ubuntu2404),
            "ubuntu" => Some(Self::Ubuntu),
            "fedora" | "rhel" => Some(Self::Fedora),
            "arch" => Some(Self::Arch),
            _ => None,
        });
        known.unwrap_or(Self::Other)
    }

    /// What to do to get it.
    pub(super) fn advice(self, need: Need<'_>) -> String {
        use Distribution::{Arch, Debian, Debian12, Fedora, Other, Ubuntu, Ubuntu2404};
        let packages = match (need, self) {
            (Need::Rust, Debian | Ubuntu) => "rustc rust-src".to_owned(),
            (Need::Rust, Debian12) => "rustc-web rust-web-src".to_owned(),
            (Need::Rust, Ubuntu2404) => "rustc-1.85 rust-1.85-src".to_owned(),
            (Need::Rust, Fedora | Arch) => "rust rust-src".to_owned(),
            (Need::Rust, Other) => "rustc and the source of its library".to_owned(),
            (Need::Bindgen, Debian | Ubuntu | Other) => "bindgen".to_owned(),
            (Need::Bindgen, Debian12) => "bindgen libclang1-14".to_owned(),
            (Need::Bindgen, Ubuntu2404) => "bindgen-0.71".to_owned(),
            (Need::Bindgen, Fedora) => "bindgen-cli".to_owned(),
            (Need::Bindgen, Arch) => "rust-bindgen".to_owned(),
            (Need::Clang, _) => "clang lld llvm".to_owned(),
            (Need::Headers(release), Debian12 | Debian | Ubuntu | Ubuntu2404) => {
                format!("linux-headers-{release}")
            }
            (Need::Headers(release), Fedora) => format!("\"kernel-devel-uname-r = {release}\""),
            (Need::Headers(release), Arch) => format!("{}-headers", arch_kernel(release)),
            (Need::Headers(release), Other) => format!("the headers of Linux {release}"),
        };
        match self {
            Debian12 | Debian | Ubuntu | Ubuntu2404 => format!("run 'apt install {packages}'"),
            Fedora => format!("run 'dnf install {packages}'"),
            Arch => format!("run 'pacman -S {packages}'"),
            Other => format!("install {packages}"),
        }
    }

    /// Where `packaging/kernel-source` gets the kernel's source.
    pub(super) fn source_comes(self) -> Option<&'static str> {
        match self {
            Self::Debian12 | Self::Debian => Some("with apt"),
            Self::Ubuntu | Self::Ubuntu2404 => {
                Some("with apt, which needs deb-src for HWE and cloud kernels")
            }
            Self::Fedora => Some("with dnf"),
            Self::Arch => Some("from kernel.org"),
            Self::Other => None,
        }
    }
}

/// The release of `linux-lts` is `6.12.9-1-lts`, and that of `linux` is `6.18.7-arch1-1`.
fn arch_kernel(release: &str) -> String {
    let is_number = |part: &&str| part.starts_with(|first: char| first.is_ascii_digit());
    let mut parts: Vec<_> = release.rsplit('-').take_while(|p| !is_number(p)).collect();
    parts.push("linux");
    parts.reverse();
    parts.join("-")
}

#[cfg(test)]
mod tests {
    use super::Distribution::*;
    use super::*;

    #[test]
    fn derivatives_count_as_their_parent() {
        for (text, expected) in [
            ("VERSION_ID=\"13\"\nID=debian", Debian),
            (
                "ID=ubuntu\nID_LIKE=debian\nUBUNTU_CODENAME=resolute",
                Ubuntu,
            ),
            (
                "ID=linuxmint\nID_LIKE=\"ubuntu debian\"\nUBUNTU_CODENAME=noble",
                Ubuntu2404,
            ),
            ("ID=\"rocky\"\nID_LIKE=\"rhel centos fedora\"", Fedora),
            ("ID=manjaro\nID_LIKE=arch", Arch),
            ("ID=debian\nVERSION_CODENAME=bookworm", Debian12),
            ("ID=gentoo", Other),
            ("", Other),
        ] {
            assert_eq!(Distribution::parse(text), expected, "{text}");
        }
    }

    #[test]
    fn the_headers_are_those_of_the_running_kernel() {
        let advice = |distribution: Distribution, name| distribution.advice(Need::Headers(name));
        assert_eq!(
            advice(Arch, "6.18.7-arch1-1"),
            "run 'pacman -S linux-headers'"
        );
        assert_eq!(
            advice(Arch, "6.12.9-1-lts"),
            "run 'pacman -S linux-lts-headers'"
        );
        assert_eq!(
            advice(Arch, "6.12.8-rt6-1-rt-lts"),
            "run 'pacman -S linux-rt-lts-headers'"
        );
        assert_eq!(
            advice(Fedora, "6.17.1-300.fc43.x86_64"),
            "run 'dnf install \"kernel-devel-uname-r = 6.17.1-300.fc43.x86_64\"'"
        );
    }
}
