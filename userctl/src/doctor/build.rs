// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Whether the modules can be built for the running kernel.

use std::path::Path;
use std::process::Command;

use super::{Check, Kernel, Verdict};
use crate::host::{module, OUR_SCHEDULERS};

/// The series that the modules build for. They use the block layer's private headers.
const OLDEST: (u32, u32) = (7, 2);
const NEWEST: (u32, u32) = (7, 3);
const A_KERNEL_THAT_WILL_DO: &str = "Debian's 7.2 or 7.3, from trixie-backports, will do";

pub(super) fn checks(kernel: &Kernel) -> Vec<Check> {
    let is_built = module::is_loaded("fairio") || module::is_installed("fairio");
    // With the modules at hand, the tools matter only to the next kernel.
    let lack = if is_built {
        Verdict::Warning
    } else {
        Verdict::Failure
    };
    vec![
        series(kernel),
        Check::of("CONFIG_RUST", lack, rust(kernel)),
        Check::of("rustc", lack, compiler(kernel, version_of)),
        Check::of("bindgen", lack, bindgen()),
        Check::of("sources", lack, sources(kernel, Path::new("/"))),
        Check::of("modules", Verdict::Failure, modules()),
    ]
}

fn series(kernel: &Kernel) -> Check {
    let release = &kernel.release;
    let (verdict, detail) = match kernel.series() {
        Some(series) if series < OLDEST => (Verdict::Failure, "is too old"),
        Some(series) if series > NEWEST => (Verdict::Failure, "is newer than the modules"),
        Some(_) => return Check::new("kernel", Verdict::Ok, release.clone()),
        None => (Verdict::Warning, "is not a known version"),
    };
    let detail = format!("{release} {detail}; {A_KERNEL_THAT_WILL_DO}");
    Check::new("kernel", verdict, detail)
}

fn rust(kernel: &Kernel) -> Result<String, String> {
    match (&kernel.config, kernel.option("RUST")) {
        (_, Some("y")) => Ok("set".to_owned()),
        (Some(_), _) => Err(format!("not set in this kernel; {A_KERNEL_THAT_WILL_DO}")),
        (None, _) => Err(format!(
            "the kernel's configuration is not in /boot; install linux-headers-{}",
            kernel.release
        )),
    }
}

/// The first line that a program prints for `--version`.
fn version_of(program: &str) -> Option<String> {
    let output = Command::new(program).arg("--version").output().ok()?;
    let text = String::from_utf8(output.stdout).ok()?;
    text.lines().next().map(str::to_owned)
}

/// Looks where the package's build looks.
fn compiler(kernel: &Kernel, version_of: fn(&str) -> Option<String>) -> Result<String, String> {
    let wanted = kernel.option("RUSTC_VERSION_TEXT");
    let wanted = wanted.ok_or("the kernel does not say which rustc built it; see CONFIG_RUST")?;
    let number = wanted.split(' ').nth(1).unwrap_or_default();
    let short = number.rsplit_once('.').map_or(number, |(short, _)| short);
    let programs = ["/usr/bin/rustc", &format!("rustc-{short}"), "rustc"];
    let found: Vec<_> = programs.into_iter().filter_map(version_of).collect();
    if found.iter().any(|version| version == wanted) {
        return Ok(wanted.to_owned());
    }
    let found = found.first().map_or("none", String::as_str);
    Err(format!(
        "the modules need exactly '{wanted}', and this machine has {found}; install the \
         distribution's rustc and rust-src"
    ))
}

fn bindgen() -> Result<String, String> {
    version_of("bindgen").ok_or_else(|| "not found; install the bindgen package".to_owned())
}

fn sources(kernel: &Kernel, root: &Path) -> Result<String, String> {
    let release = &kernel.release;
    let has = |path: &str| root.join(path).exists();
    let in_headers = |tree, file| has(&format!("lib/modules/{release}/{tree}/{file}"));
    if !in_headers("build", "Module.symvers") {
        return Err(format!("no headers; install linux-headers-{release}"));
    }
    let has_private = ["build", "source"]
        .iter()
        .any(|tree| in_headers(tree, "block/elevator.h"));
    let lacking = match (in_headers("build", "rust/libkernel.rmeta"), has_private) {
        (true, true) => return Ok("the headers have all that is needed".to_owned()),
        (true, false) => "block/elevator.h",
        (false, _) => "Rust metadata",
    };
    let (major, minor) = kernel.series().unwrap_or_default();
    let package = format!("linux-source-{major}.{minor}");
    if has(&format!("usr/src/{package}.tar.xz")) {
        Ok(format!(
            "the headers lack {lacking}, which {package} supplies"
        ))
    } else {
        Err(format!(
            "the headers lack {lacking}; install {package}, of the same version as the kernel"
        ))
    }
}

fn modules() -> Result<String, String> {
    let is_present = |name: &&str| module::is_loaded(name) || module::is_installed(name);
    let present: Vec<_> = OUR_SCHEDULERS.into_iter().filter(is_present).collect();
    match present.is_empty() {
        true => Err(
            "not built for this kernel; install the fairio package, or mend the above \
                     and run 'dkms autoinstall'"
                .to_owned(),
        ),
        false => Ok(present.join(", ")),
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    fn kernel(release: &str) -> Kernel {
        let config = "# CONFIG_X is not set\nCONFIG_RUSTC_VERSION_TEXT=\"rustc 1.85.1 (abc)\"";
        Kernel::new(release.to_owned(), Some(config))
    }

    #[test]
    fn only_the_tested_series_passes() {
        let passes = |name| series(&kernel(name)).verdict == Verdict::Ok;
        assert!(["7.2.12+deb13-amd64", "7.3-rc1"].into_iter().all(passes));
        assert!(!["6.12.9-amd64", "7.1.0", "7.10.0"].into_iter().any(passes));
        assert!(rust(&kernel("7.3")).unwrap_err().starts_with("not set"));
    }

    #[test]
    fn the_compiler_must_be_the_kernels_own() {
        let versioned = |name: &str| (name == "rustc-1.85").then(|| "rustc 1.85.1 (abc)".into());
        assert!(compiler(&kernel("7.3"), versioned).is_ok());
        let advice = compiler(&kernel("7.3"), |_| Some("rustc 1.85.1 (def)".into())).unwrap_err();
        assert!(advice.contains("this machine has rustc 1.85.1 (def)"));
    }

    #[test]
    fn headers_without_metadata_need_the_source() {
        let root = tempfile::tempdir().unwrap();
        let add = |path| fs::create_dir_all(root.path().join(path)).unwrap();
        let check = || sources(&kernel("7.3.4"), root.path());
        assert_eq!(
            check().unwrap_err(),
            "no headers; install linux-headers-7.3.4"
        );
        add("lib/modules/7.3.4/build/Module.symvers");
        assert!(check()
            .unwrap_err()
            .contains("lack Rust metadata; install linux-source-7.3"));
        add("usr/src/linux-source-7.3.tar.xz");
        assert!(check().is_ok());
    }
}
