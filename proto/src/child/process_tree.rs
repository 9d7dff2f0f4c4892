//! Finds this process's children and descendants, through `/proc`.

use std::path::Path;

use nix::unistd::Pid;

/// Returns the ids of this process's children, including those that have ended and are not reaped.
pub fn children() -> Vec<Pid> {
    Tree::read().children(Pid::this())
}

/// Returns the ids of all descendants of this process.
pub fn descendants() -> Vec<Pid> {
    descendants_of(Pid::this())
}

/// Returns the ids of all descendants of `root`, each after its parent's.
pub fn descendants_of(root: Pid) -> Vec<Pid> {
    let tree = Tree::read();
    let mut found = vec![root];
    let mut next = 0;
    while let Some(&ancestor) = found.get(next) {
        found.extend(tree.children(ancestor));
        next += 1;
    }
    found.split_off(1)
}

/// Where the children of a process are looked up.
enum Tree {
    /// The kernel lists each thread's children.
    Listed,
    /// Every process, each with its parent. Searching all of `/proc` takes long on a host with many
    /// processes, so it is left for kernels without those lists.
    Searched(Vec<(Pid, Pid)>),
}

impl Tree {
    fn read() -> Self {
        match Path::new("/proc/thread-self/children").exists() {
            true => Self::Listed,
            false => Self::Searched(all_with_parents()),
        }
    }

    fn children(&self, parent: Pid) -> Vec<Pid> {
        match self {
            Self::Listed => listed_children(parent),
            Self::Searched(all) => all.iter().filter(|it| it.1 == parent).map(|it| it.0).collect(),
        }
    }
}

fn listed_children(parent: Pid) -> Vec<Pid> {
    let threads = std::fs::read_dir(format!("/proc/{parent}/task")).into_iter().flatten().flatten();
    let lists =
        threads.filter_map(|thread| std::fs::read_to_string(thread.path().join("children")).ok());
    let ids = String::from_iter(lists);
    ids.split_whitespace().filter_map(|id| id.parse().ok()).map(Pid::from_raw).collect()
}

/// Returns the id of every process, each with its parent's id.
fn all_with_parents() -> Vec<(Pid, Pid)> {
    let parent_of = |entry: std::fs::DirEntry| {
        let id = Pid::from_raw(entry.file_name().to_str()?.parse().ok()?);
        let stat = std::fs::read_to_string(entry.path().join("stat")).ok()?;
        Some((id, Pid::from_raw(stat.rsplit_once(')')?.1.split_whitespace().nth(1)?.parse().ok()?)))
    };
    std::fs::read_dir("/proc").into_iter().flatten().flatten().filter_map(parent_of).collect()
}
