//! Tables of text, and how to fit them to a width.

/// Rows of cells, the headings first.
pub(crate) type Grid = Vec<Vec<String>>;

/// Deals columns of these widths into blocks that are about `most` wide at most. Each begins with the first column.
pub(crate) fn blocks(widths: &[usize], most: usize) -> Vec<Vec<usize>> {
    let mut blocks: Vec<Vec<usize>> = Vec::new();
    for (column, width) in widths.iter().enumerate() {
        match blocks.last_mut() {
            None => blocks.push(vec![0]),
            Some(block)
                if block.len() == 1
                    || width + block.iter().map(|&own| widths[own]).sum::<usize>() <= most =>
            {
                block.push(column);
            }
            _ => blocks.push(vec![0, column]),
        }
    }
    blocks
}
