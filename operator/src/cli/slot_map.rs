//! The 16,384 slots in one line, by the shard that serves them.

use std::collections::BTreeMap;

use console::Style;

use crate::slots::{SLOT_COUNT, Slots};
use crate::terminal::Look;

/// Light enough for black text. None is red, which marks slots that are not served.
const PALETTE: [u8; 10] = [75, 114, 221, 141, 80, 215, 218, 149, 111, 187];
const BLACK: u8 = 16;

#[derive(Clone, Copy, PartialEq)]
enum Cell {
    Shard(u16),
    Unserved,
    /// Not assigned yet, or changing hands.
    Open,
}

/// Text in a shard's colour.
pub fn badge(look: Look, shard: u16, text: &str) -> String {
    look.paint(Style::new().color256(BLACK).on_color256(PALETTE[usize::from(shard) % PALETTE.len()]), text)
}

/// A shard's number for a table.
pub fn label(look: Look, shard: u16) -> String {
    if look.colour { badge(look, shard, &format!(" {shard} ")) } else { shard.to_string() }
}

/// A column shows the shard with most of its slots, unless even one of them is not served.
pub fn draw(look: Look, shards: &BTreeMap<u16, Slots>, unserved: &Slots, width: usize) -> String {
    let cell = |column: usize| {
        let (first, end) = (column * SLOT_COUNT / width, (column + 1) * SLOT_COUNT / width);
        let overlap = |&(from, to): &(u16, u16)| end.min(usize::from(to) + 1).saturating_sub(first.max(from.into()));
        let count = |slots: &Slots| slots.ranges().iter().map(overlap).sum::<usize>();
        let owner = shards.iter().map(|(&shard, slots)| (count(slots), shard)).max().filter(|&(count, _)| count > 0);
        if count(unserved) > 0 { Cell::Unserved } else { owner.map_or(Cell::Open, |(_, shard)| Cell::Shard(shard)) }
    };
    let cells: Vec<Cell> = (0..width).map(cell).collect();
    cells.chunk_by(|left, right| left == right).map(|run| stretch(look, run[0], run.len())).collect()
}

fn stretch(look: Look, cell: Cell, width: usize) -> String {
    let shard = match cell {
        Cell::Shard(shard) => shard,
        Cell::Unserved => return look.paint(Style::new().white().on_red().bold(), "!".repeat(width)),
        Cell::Open => return look.paint(Style::new().dim(), ".".repeat(width)),
    };
    // Without colour, a bar is all that parts one shard from the next.
    let room = width - usize::from(!look.colour);
    let number = Some(shard.to_string()).filter(|number| number.len() <= room).unwrap_or_default();
    if look.colour { badge(look, shard, &format!("{number:^room$}")) } else { format!("|{number:-^room$}") }
}
