//! Blocks as the estimate needs them: large enough to show what strangers look like.

use super::TrustConfig;
use crate::error::{Result, collected, filled};

/// The block of each left and of each right id, numbered from 0.
pub type Blocks<'a> = [&'a [u32]; 2];

/// The number of left and of right ids in each block.
pub fn block_sizes(blocks: Blocks) -> Result<Vec<[usize; 2]>> {
    let last = blocks.iter().flat_map(|side| side.iter()).max();
    let mut sizes = filled([0; 2], last.map_or(0, |&last| last as usize + 1))?;
    for (side, codes) in blocks.iter().enumerate() {
        for &block in *codes {
            sizes[block as usize][side] += 1;
        }
    }
    Ok(sizes)
}

/// The blocks to search in: those too small to fill a list are joined. `None` if none is.
pub fn merge_small_blocks(blocks: Blocks, config: &TrustConfig) -> Result<Option<[Vec<u32>; 2]>> {
    let sizes = block_sizes(blocks)?;
    let fewer = |size: &[usize; 2]| size[0].min(size[1]);
    let is_small = |size: &&[usize; 2]| fewer(size) <= config.top && **size != [0; 2];
    let in_small: usize = sizes.iter().filter(is_small).map(fewer).sum();
    if in_small == 0 {
        return Ok(None);
    }
    let large = || sizes.iter().filter(|size| !is_small(size));
    let (first_group, groups) = (large().count(), in_small / (2 * config.top));
    // Small blocks too few for a group of their own join the smallest other block.
    let host = (large().map(fewer).enumerate())
        .filter(|&(_, size)| groups == 0 && size > 0)
        .min_by_key(|&(_, size)| size);
    let (mut next_large, mut joined) = (0, 0);
    let numbers = collected(sizes.iter().map(|size| {
        if !is_small(&size) {
            next_large += 1;
            return next_large - 1;
        }
        // The last group takes the remainder.
        let group = (joined / (2 * config.top)).min(groups.saturating_sub(1));
        joined += fewer(size);
        host.map_or(first_group + group, |(number, _)| number)
    }))?;
    let renumbered = |codes: &[u32]| collected(codes.iter().map(|&at| numbers[at as usize] as u32));
    Ok(Some([renumbered(blocks[0])?, renumbered(blocks[1])?]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_blocks_are_joined_until_they_fill_two_lists() {
        let (config, codes) = (TrustConfig::default(), Vec::from_iter(0..60));
        let [left, right] = merge_small_blocks([&codes; 2], &config).unwrap().unwrap();
        assert_eq!(
            block_sizes([&left, &right]).unwrap(),
            [[16; 2], [16; 2], [28; 2]]
        );
        assert_eq!(merge_small_blocks([&left, &right], &config), Ok(None));
    }
}
