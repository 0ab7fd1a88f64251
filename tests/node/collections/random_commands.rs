//! Seeded commands of the shapes in `commands.txt`, some with bad arguments.

use fastrand::Rng;

pub struct RandomCommands {
    random: Rng,
    shapes: Vec<&'static str>,
}

impl RandomCommands {
    pub fn new(seed: u64) -> Self {
        let shapes = include_str!("commands.txt").lines().filter(|line| !line.starts_with('#')).collect();
        Self { random: Rng::with_seed(seed), shapes }
    }

    /// One of the alternatives between bars.
    fn pick<'a>(&mut self, choices: &'a str) -> &'a str {
        self.random.choice(choices.split('|').collect::<Vec<_>>()).unwrap()
    }

    fn expand(&mut self, word: &str) -> String {
        match word {
            "L" | "S" | "Z" | "H" if self.random.u8(..12) == 0 => self.pick("l1|s1|z1|h1|string|none").into(),
            "L" | "S" | "Z" | "H" => format!("{}{}", word.to_lowercase(), self.random.u8(1..4)),
            "m" if self.random.u8(..20) == 0 => "long".repeat(20),
            "m" => self.pick("a|b|c|d||1|2|-3|10|m1|m2|m3").into(),
            "i" => self.pick("0|1|1|2|3|5|-1|-1|-2|-7|100").into(),
            "f" => self.pick("0|1|2|3|1.5|-2|inf|-inf|0.1|3e20").into(),
            "b" => self.pick("||(").to_owned() + &self.expand("f"),
            "x" if self.random.bool() => self.pick("-|+").into(),
            "x" => self.pick("[|(").to_owned() + &self.expand("m"),
            "T" => self.pick("5|4000000000000|4100000000499").into(),
            _ => word.into(),
        }
    }

    /// Spares the command's name and its first argument.
    fn damage(&mut self, command: &mut Vec<String>) {
        let index = self.random.usize(2..=command.len());
        if index < command.len() {
            command.remove(index);
        }
        if self.random.bool() {
            command.insert(index, self.pick("word||nan| 1|1000000|-1000000|9223372036854775808").into());
        }
    }
}

impl Iterator for RandomCommands {
    type Item = Vec<String>;

    fn next(&mut self) -> Option<Vec<String>> {
        let shape = *self.random.choice(&self.shapes)?;
        let mut command = Vec::new();
        for part in shape.trim_start_matches("! ").split(' ') {
            if !part.ends_with('?') || self.random.bool() {
                let words = self.pick(part.trim_end_matches('?'));
                command.extend(words.split(',').map(|word| self.expand(word)));
            }
        }
        if !shape.starts_with('!') && self.random.u8(..8) == 0 {
            self.damage(&mut command);
        }
        Some(command)
    }
}
