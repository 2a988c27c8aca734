//! The memory that Linux's control groups leave to this process. Containers, Slurm and systemd all set
//! their limits there.
//!
//! A process is in one group of a tree, and the limit of every group above it holds too. Version 2 has one
//! tree; version 1 has one for each controller. sysinfo reads these files too, but it gives up at a group
//! without a limit file, and does not count what the other members of a parent group use.

use std::fs::read_to_string;
use std::path::{Path, PathBuf};

/// What one version calls things.
struct Version {
    file_system: &'static str,
    /// The name of the tree in `/proc/self/cgroup`.
    controller: &'static str,
    /// The files with limits. Past `memory.high` a process is not killed, but slowed to a crawl.
    limits: &'static [&'static str],
    /// The keys in `memory.stat` of what cannot be reclaimed. The page cache can be, and does not count.
    held: [&'static str; 2],
}

const VERSIONS: [Version; 2] = [
    Version {
        file_system: "cgroup",
        controller: "memory",
        limits: &["memory.limit_in_bytes"],
        held: ["total_rss", "total_shmem"],
    },
    Version {
        file_system: "cgroup2",
        controller: "",
        limits: &["memory.max", "memory.high"],
        held: ["anon", "shmem"],
    },
];

/// The bytes left under the tightest limit, if there is one. `root` is the folder that holds `proc`.
pub(super) fn headroom(root: &Path) -> Option<u64> {
    let memberships = read_to_string(root.join("proc/self/cgroup")).ok()?;
    let mounts = std::fs::read(root.join("proc/self/mountinfo")).ok()?;
    let mut headrooms = Vec::new();
    for version in &VERSIONS {
        let Some(own) = version.own_group(&memberships) else { continue };
        for (top, folder) in String::from_utf8_lossy(&mounts).lines().filter_map(|line| version.mount(line)) {
            // A container sees only a part of the tree.
            let Ok(below) = own.strip_prefix(top) else { continue };
            let folder = root.join(folder.strip_prefix("/").unwrap_or(&folder));
            headrooms.extend(below.ancestors().filter_map(|group| version.headroom(&folder.join(group))));
        }
    }
    headrooms.into_iter().min()
}

impl Version {
    /// From lines such as `4:cpu,memory:/slurm/job_7`.
    fn own_group<'a>(&self, memberships: &'a str) -> Option<&'a Path> {
        memberships.lines().find_map(|line| {
            let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
            controllers.split(',').any(|name| name == self.controller).then_some(Path::new(group))
        })
    }

    /// The top group that a mount shows, and its folder, from a line such as
    /// `35 24 0:30 /top /folder rw shared:9 - cgroup cgroup rw,memory`.
    fn mount(&self, line: &str) -> Option<(PathBuf, PathBuf)> {
        let (place, kind) = line.split_once(" - ")?;
        let kind: Vec<&str> = kind.split(' ').collect();
        let has_controller =
            self.controller.is_empty() || kind.last()?.split(',').any(|name| name == self.controller);
        if kind[0] != self.file_system || !has_controller {
            return None;
        }
        let mut paths =
            place.split(' ').skip(3).map(|path| path.replace(r"\040", " ").replace(r"\134", r"\"));
        Some((paths.next()?.into(), paths.next()?.into()))
    }

    /// What the group in `folder` has left; `None` if it has no limit, which version 2 writes as `max`.
    fn headroom(&self, folder: &Path) -> Option<u64> {
        let number = |text: &str| text.trim().parse::<u64>().ok();
        let statistics = read_to_string(folder.join("memory.stat")).unwrap_or_default();
        let statistic = |key: &str| {
            statistics.lines().find_map(|line| number(line.strip_prefix(key)?.strip_prefix(' ')?))
        };
        let limits = self.limits.iter().filter_map(|name| number(&read_to_string(folder.join(name)).ok()?));
        // Version 1 also tells the limit of groups above that are out of sight.
        let limit = limits.chain(statistic("hierarchical_memory_limit")).min()?;
        Some(limit.saturating_sub(self.held.into_iter().filter_map(statistic).sum()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const UNIFIED: &str = "29 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n";

    /// The headroom on a mock system, with `files` under `/sys/fs/cgroup`.
    fn mock(memberships: &str, mounts: &str, files: &[(&str, &str)]) -> Option<u64> {
        let root = tempfile::tempdir().unwrap();
        let write = |name: &str, text: &str| {
            let path = root.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        };
        write("proc/self/cgroup", memberships);
        write("proc/self/mountinfo", &format!("22 1 8:1 / / rw - ext4 /dev/sda1 rw\n{mounts}"));
        for (name, text) in files {
            write(&format!("sys/fs/cgroup/{name}"), text);
        }
        headroom(root.path())
    }

    #[test]
    fn the_limit_of_a_slurm_job_holds_for_its_tasks() {
        let files = [
            ("job_7/memory.max", "4000\n"),
            ("job_7/memory.stat", "anon 1000\nfile 2500\nanon_thp 600\nshmem 200\n"),
            ("job_7/step_0/memory.max", "3500\n"),
            ("job_7/step_0/memory.stat", "anon 100\n"),
            ("job_7/step_0/task_0/cgroup.procs", "1\n"),
            ("job_8/memory.max", "10\n"),
        ];
        assert_eq!(mock("0::/job_7/step_0/task_0\n", UNIFIED, &files), Some(2800));
    }

    #[test]
    fn both_limits_of_systemd_count() {
        let unit = |max, high| {
            let files = [
                ("a.service/memory.max", max),
                ("a.service/memory.high", high),
                ("a.service/memory.stat", "anon 100\n"),
            ];
            mock("0::/a.service\n", UNIFIED, &files)
        };
        assert_eq!(unit("900\n", "max\n"), Some(800));
        assert_eq!(unit("900\n", "500\n"), Some(400));
        assert_eq!(unit("max\n", "50\n"), Some(0));
        assert_eq!(unit("max\n", "max\n"), None);
    }

    #[test]
    fn version_1_is_found_among_other_trees() {
        let mounts = "30 25 0:26 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw\n\
                      31 25 0:27 / /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu\n\
                      32 25 0:28 / /sys/fs/cgroup/memory rw shared:9 - cgroup cgroup rw,memory\n";
        let files = [
            ("memory/memory.limit_in_bytes", "9223372036854771712\n"),
            ("memory/job_7/memory.limit_in_bytes", "4000\n"),
            ("memory/job_7/memory.stat", "rss 0\ntotal_rss_huge 7\ntotal_rss 1500\ntotal_cache 2000\n"),
            ("memory/job_7/step_0/memory.limit_in_bytes", "9223372036854771712\n"),
        ];
        assert_eq!(mock("5:cpu:/\n4:memory:/job_7/step_0\n0::/\n", mounts, &files), Some(2500));
    }

    #[test]
    fn a_container_sees_its_own_group_as_the_top() {
        assert_eq!(mock("0::/\n", UNIFIED, &[("memory.max", "700\n")]), Some(700));
        let mount = r"32 25 0:28 /pods/a\134x2db /sys/fs/cgroup/memory ro - cgroup cgroup rw,memory";
        let files = [
            ("memory/memory.limit_in_bytes", "700\n"),
            ("memory/memory.stat", "hierarchical_memory_limit 600\ntotal_rss 100\n"),
        ];
        assert_eq!(mock(r"4:memory:/pods/a\x2db", mount, &files), Some(500));
    }

    #[test]
    fn a_system_without_groups_has_no_limit() {
        assert_eq!(mock("", "", &[]), None);
        assert_eq!(headroom(tempfile::tempdir().unwrap().path()), None);
    }
}
