//! A map from directed links to values, which takes little memory even if a value is set on
//! millions of links at once.

use hoplab_proto::NodeId;
use rustc_hash::FxHashMap;

/// The most links of one change that are stored one by one.
const MAX_SINGLE_LINKS: usize = 4096;

/// A set of nodes, with a bit for each.
struct NodeSet(Vec<u64>);

impl NodeSet {
    fn new(nodes: &[NodeId]) -> Self {
        let mut words = vec![0; nodes.iter().map(|node| node.index() / 64 + 1).max().unwrap_or(0)];
        for node in nodes {
            words[node.index() / 64] |= 1 << (node.index() % 64);
        }
        Self(words)
    }

    fn contains(&self, node: NodeId) -> bool {
        self.0.get(node.index() / 64).is_some_and(|word| word >> (node.index() % 64) & 1 == 1)
    }

    fn includes(&self, other: &Self) -> bool {
        other.0.len() <= self.0.len()
            && self.0.iter().zip(&other.0).all(|(own, other)| other & !own == 0)
    }
}

/// The value of all links from one set of nodes to another. `None` removes older values.
struct Block<T> {
    from: NodeSet,
    to: NodeSet,
    value: Option<T>,
}

pub struct LinkTable<T> {
    /// The values of single links, which are newer than any block that has the link.
    links: FxHashMap<(NodeId, NodeId), Option<T>>,
    /// The blocks, oldest first.
    blocks: Vec<Block<T>>,
}

impl<T> Default for LinkTable<T> {
    fn default() -> Self {
        Self { links: FxHashMap::default(), blocks: Vec::new() }
    }
}

impl<T: Copy> LinkTable<T> {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.links.is_empty() && self.blocks.is_empty()
    }

    #[inline]
    pub fn get(&self, from: NodeId, to: NodeId) -> Option<&T> {
        if self.is_empty() { None } else { self.look_up(from, to) }
    }

    fn look_up(&self, from: NodeId, to: NodeId) -> Option<&T> {
        let block =
            || self.blocks.iter().rfind(|block| block.from.contains(from) && block.to.contains(to));
        self.links.get(&(from, to)).or_else(|| Some(&block()?.value))?.as_ref()
    }

    /// Sets or removes the value of every link from one of `from` to one of `to`.
    pub fn set(&mut self, from: &[NodeId], to: &[NodeId], value: Option<T>) {
        if from.len() * to.len() <= MAX_SINGLE_LINKS {
            for link in from.iter().flat_map(|&from| to.iter().map(move |&to| (from, to))) {
                match value {
                    None if self.blocks.is_empty() => self.links.remove(&link),
                    _ => self.links.insert(link, value),
                };
            }
            return;
        }
        let from = NodeSet::new(from);
        let to = NodeSet::new(to);
        self.links.retain(|link, _| !(from.contains(link.0) && to.contains(link.1)));
        self.blocks.retain(|block| !(from.includes(&block.from) && to.includes(&block.to)));
        self.blocks.push(Block { from, to, value });
        let first_value = self.blocks.iter().position(|block| block.value.is_some());
        self.blocks.drain(..first_value.unwrap_or(self.blocks.len()));
    }
}

#[cfg(test)]
mod tests {
    use hoplab_proto::Seed;

    use super::*;

    #[test]
    fn large_and_small_changes_in_any_order_agree_with_a_full_matrix() {
        const NODES: u16 = 130;
        let mut table = LinkTable::default();
        let mut matrix = FxHashMap::default();
        for step in 0..60 {
            let draw = |number| Seed(step).numbered(number).0;
            let nodes = |number| {
                let length = [1, 3, 70, NODES][draw(number) as usize % 4];
                let first = draw(number + 1) as u16 % (NODES - length + 1);
                Vec::from_iter((first..first + length).map(NodeId))
            };
            let from = nodes(0);
            let to = nodes(2);
            let value = (draw(4) % 3 > 0).then_some(step);
            table.set(&from, &to, value);
            matrix.extend(
                from.iter().flat_map(|&from| to.iter().map(move |&to| ((from, to), value))),
            );
            for (&(from, to), value) in &matrix {
                assert_eq!(table.get(from, to), value.as_ref(), "step {step}");
            }
        }
        let all = Vec::from_iter((0..NODES).map(NodeId));
        table.set(&all, &all, None);
        assert!(table.is_empty());
    }
}
