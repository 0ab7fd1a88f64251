//! Draws a [`View`]. What is wrong comes before the table, which may not fit on the screen.

use console::Alignment::{Left, Right};
use console::Style;
use indicatif::{HumanBytes, HumanCount};

use super::problems::Problem;
use super::view::{Node, View};
use crate::api::{Phase, Role};
use crate::cli::slot_map;
use crate::slots::Slots;
use crate::terminal::{Look, counted, printable, widest};

const RANGES_SHOWN: usize = 2;

pub fn render(view: &View, look: Look) -> Vec<String> {
    let mut lines = summary(view, look);
    if !view.nodes.is_empty() {
        let fits = |table: &Vec<String>| look.fit(widest(table)) == widest(table);
        let table = Some(table(view, look, true)).filter(fits).unwrap_or_else(|| table(view, look, false));
        let map = slot_map::draw(look, &view.slots_by_shard(), &view.unserved_slots, look.fit(widest(&table)));
        lines.extend([String::new(), map, String::new()]);
        lines.extend(table);
    }
    lines
}

/// All but the slots and the nodes.
pub fn summary(view: &View, look: Look) -> Vec<String> {
    let mut lines = vec![headline(view, look)];
    lines.extend(look.wrap(&view.message, 0));
    if let Some(reshard) = &view.reshard {
        let (moved, total) = (reshard.slots_moved, reshard.slots_total);
        let bar = look.bar(moved, total);
        let goal = counted(reshard.to_shards.unsigned_abs().into(), "shard");
        lines.push(format!("To {goal}: {moved} of {total} slots moved  {bar}"));
    }
    lines.extend(view.problems.iter().flat_map(|problem| describe(problem, look)));
    lines
}

fn headline(view: &View, look: Look) -> String {
    let name = look.paint(Style::new().bold(), &view.name);
    let Some(phase) = view.phase else { return format!("{name} has no status yet") };
    let colour = match phase {
        Phase::Ready => Style::new().green(),
        Phase::Healing | Phase::Blocked => Style::new().red(),
        _ => Style::new().yellow(),
    };
    // While it scales in, more nodes run than are wanted.
    let nodes = view.ready_nodes.max(view.wanted_nodes as usize);
    format!("{name}: {}, {}/{nodes} nodes ready", look.paint(colour.bold(), phase), view.ready_nodes)
}

/// A command is never wrapped, so that it can be pasted.
fn describe(problem: &Problem, look: Look) -> Vec<String> {
    let mut lines = vec![String::new()];
    for (index, line) in look.wrap(&problem.what, 2).iter().enumerate() {
        lines.push(look.paint(Style::new().red().bold(), format!("{} {line}", if index == 0 { '!' } else { ' ' })));
    }
    lines.extend(look.wrap(&problem.remedy, 2).iter().map(|line| format!("  {line}")));
    lines.extend(problem.command.iter().map(|it| format!("    {}", look.paint(Style::new().cyan(), printable(it)))));
    lines
}

/// The narrow form leaves out addresses and ranges of slots.
fn table(view: &View, look: Look, wide: bool) -> Vec<String> {
    let columns = [
        ("SHARD", Left),
        ("NODE", Left),
        ("ROLE", Left),
        ("READY", Left),
        ("ADDRESS", Left),
        ("HOST", Left),
        ("KEYS", Right),
        ("MEMORY", Right),
        ("LAG", Right),
        ("SLOTS", Left),
    ];
    let row = |node: &Node| {
        let role_style = if node.role == Some(Role::Primary) { Style::new().bold() } else { Style::new() };
        [
            slot_map::label(look, node.shard),
            node.name.clone(),
            look.paint(role_style, node.role.map_or("-", Role::as_str)),
            if node.ready { look.paint(Style::new().green(), "yes") } else { look.paint(Style::new().red(), "no") },
            if wide { node.address.clone().unwrap_or_else(|| "-".to_owned()) } else { String::new() },
            node.host.clone().unwrap_or_default(),
            node.keys.map(|keys| HumanCount(keys).to_string()).unwrap_or_default(),
            memory(node),
            node.lag_bytes.map(|bytes| HumanBytes(bytes).to_string()).unwrap_or_default(),
            slots(&node.slots, look, wide),
        ]
    };
    look.table(columns, &view.nodes.iter().map(row).collect::<Vec<_>>())
}

fn memory(node: &Node) -> String {
    let Some(used) = node.memory_bytes else { return String::new() };
    let share = node.max_memory_bytes.map(|limit| format!(" {:>3.0}%", used as f64 * 100.0 / limit as f64));
    format!("{}{}", HumanBytes(used), share.unwrap_or_default())
}

fn slots(slots: &Slots, look: Look, wide: bool) -> String {
    match slots.ranges().len() {
        0 => String::new(),
        _ if !wide => slots.len().to_string(),
        ranges if ranges > RANGES_SHOWN && look.width.is_some() => format!("{} ({ranges} ranges)", slots.len()),
        _ => format!("{} ({slots})", slots.len()),
    }
}
