//! The tests that we do not pass, each listed under its reason.

use slotwise_resp::glob;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Expectation {
    Fails,
    /// It is not run.
    Skipped,
    /// It races with something that Valkey does in one step, so it may pass.
    Varies,
}

struct Exclusion {
    file: &'static str,
    pattern: &'static str,
    expectation: Expectation,
}

impl Exclusion {
    fn matches(&self, test: &str) -> bool {
        glob::matches(self.pattern.as_bytes(), test.as_bytes())
    }
}

pub struct Exclusions(Vec<Exclusion>);

impl Exclusions {
    pub fn parse(text: &'static str) -> Self {
        let lines = text.lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
        let parse = |line: &'static str| {
            let (file, pattern) = line.split_once(' ').unwrap_or_else(|| panic!("no test is named in: {line}"));
            let expectation = match file.as_bytes()[0] {
                b'!' => Expectation::Skipped,
                b'?' => Expectation::Varies,
                _ => Expectation::Fails,
            };
            Exclusion { file: file.trim_start_matches(['!', '?']), pattern, expectation }
        };
        Self(lines.map(parse).collect())
    }

    pub fn lists(&self, file: &str, test: &str) -> bool {
        self.of(file).any(|exclusion| exclusion.matches(test))
    }

    /// The patterns of the tests that must not run.
    pub fn skipped(&self, file: &str) -> Vec<&'static str> {
        self.of(file).filter(|it| it.expectation == Expectation::Skipped).map(|it| it.pattern).collect()
    }

    /// The patterns that should match a failure, and match none.
    pub fn outdated(&self, file: &str, failed: &[String]) -> Vec<&'static str> {
        let expected = self.of(file).filter(|it| it.expectation == Expectation::Fails);
        expected.filter(|it| !failed.iter().any(|test| it.matches(test))).map(|it| it.pattern).collect()
    }

    fn of(&self, file: &str) -> impl Iterator<Item = &Exclusion> {
        self.0.iter().filter(move |exclusion| exclusion.file == file)
    }
}
