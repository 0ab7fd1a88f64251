//! The tests that we do not pass, from `exclusions.txt`.

use slotwise_resp::glob;

struct Exclusion {
    file: &'static str,
    pattern: &'static str,
    is_skipped: bool,
}

pub struct Exclusions(Vec<Exclusion>);

impl Exclusions {
    pub fn load() -> Self {
        let lines = include_str!("exclusions.txt").lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
        let parse = |line: &'static str| {
            let (file, pattern) = line.split_once(' ').unwrap_or_else(|| panic!("no test is named in: {line}"));
            Exclusion { file: file.trim_start_matches('!'), pattern, is_skipped: file.starts_with('!') }
        };
        Self(lines.map(parse).collect())
    }

    pub fn lists(&self, file: &str, test: &str) -> bool {
        self.find(file, test).is_some()
    }

    pub fn skips(&self, file: &str, test: &str) -> bool {
        self.find(file, test).is_some_and(|exclusion| exclusion.is_skipped)
    }

    fn find(&self, file: &str, test: &str) -> Option<&Exclusion> {
        self.0.iter().find(|each| each.file == file && glob::matches(each.pattern.as_bytes(), test.as_bytes()))
    }
}
