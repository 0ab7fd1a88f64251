//! Reads a command's line of syntax into the tree that `COMMAND DOCS` gives.
//!
//! Capitals and signs are tokens, and other words are values. `[a]` is optional and `<a>` only groups. `a b | c` chooses
//! between `a b` and `c`, while `a b|c` binds tightly. `...` repeats all that its brackets hold.

#[derive(Debug, Clone, PartialEq)]
pub struct Argument {
    /// What is typed before it.
    pub token: Option<&'static str>,
    pub shape: Shape,
    pub is_optional: bool,
    pub is_repeated: bool,
    pub repeats_token: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Shape {
    /// Nothing but the token.
    Token,
    Value(&'static str),
    Block(Vec<Argument>),
    OneOf(Vec<Argument>),
}

impl Argument {
    fn new(shape: Shape) -> Self {
        Self { token: None, shape, is_optional: false, is_repeated: false, repeats_token: false }
    }

    fn word(word: &'static str) -> Self {
        if word.contains('|') {
            Self::new(Shape::OneOf(word.split('|').map(Self::word).collect()))
        } else if word.contains(|letter: char| letter.is_ascii_lowercase()) {
            Self::new(Shape::Value(word))
        } else {
            Self { token: Some(word), ..Self::new(Shape::Token) }
        }
    }

    fn is_plain(&self) -> bool {
        !self.is_optional && !self.is_repeated
    }

    pub fn name(&self) -> String {
        match (&self.shape, self.token) {
            (Shape::Value(name), _) => (*name).to_owned(),
            (Shape::Block(parts) | Shape::OneOf(parts), None) => {
                parts.iter().map(Self::name).collect::<Vec<_>>().join("-")
            }
            (_, token) => token.unwrap_or_default().to_lowercase(),
        }
    }
}

pub fn parse(syntax: &'static str) -> Vec<Argument> {
    let pieces = syntax.split(' ').flat_map(|word| word.split_inclusive(['[', '<']));
    let mut words = pieces.flat_map(|piece| {
        let word = piece.trim_end_matches([']', '>', ')']);
        let brackets = (word.len()..piece.len()).map(move |at| &piece[at..=at]);
        word.split_inclusive('(').chain(brackets)
    });
    match group(&mut words) {
        Argument { token: None, shape: Shape::Block(parts), is_repeated: false, is_optional: false, .. } => parts,
        only => vec![only],
    }
}

/// Reads up to the closing bracket.
fn group(words: &mut impl Iterator<Item = &'static str>) -> Argument {
    let mut choices = Vec::new();
    let mut parts = Vec::new();
    let mut is_repeated = false;
    while let Some(word) = words.next() {
        match word {
            "]" | ">" | ")" => break,
            "..." => is_repeated = true,
            "|" => choices.push(sequence(std::mem::take(&mut parts))),
            "<" | "(" => parts.push(group(words)),
            "[" => add_optional(&mut parts, group(words)),
            word => parts.push(Argument::word(word)),
        }
    }
    let mut whole = sequence(parts);
    if !choices.is_empty() {
        choices.push(whole);
        whole = Argument::new(Shape::OneOf(choices));
    }
    whole.is_repeated |= is_repeated;
    whole.repeats_token |= is_repeated && whole.token.is_some() && whole.shape != Shape::Token;
    whole
}

/// `a b [a b ...]` is one argument, given at least once.
fn add_optional(parts: &mut Vec<Argument>, optional: Argument) {
    let once = Argument { is_repeated: false, ..optional.clone() };
    let unit = match &once.shape {
        Shape::Block(unit) if once.token.is_none() => unit,
        _ => std::slice::from_ref(&once),
    };
    let is_required = optional.is_repeated && parts.ends_with(unit);
    if is_required {
        parts.truncate(parts.len() - unit.len());
    }
    parts.push(Argument { is_optional: !is_required, ..optional });
}

/// Gives each token to the argument that it introduces.
fn sequence(parts: Vec<Argument>) -> Argument {
    let mut joined: Vec<Argument> = Vec::new();
    for part in parts {
        let takes_token = part.token.is_none() && !part.is_optional;
        let before = joined.pop_if(|last| takes_token && last.shape == Shape::Token && last.is_plain());
        joined.push(Argument { token: before.map_or(part.token, |before| before.token), ..part });
    }
    if joined.len() == 1 { joined.remove(0) } else { Argument::new(Shape::Block(joined)) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(argument: &Argument) -> String {
        let list = |parts: &[Argument], gap| parts.iter().map(shown).collect::<Vec<_>>().join(gap);
        let body = match &argument.shape {
            Shape::Token => String::new(),
            Shape::Value(name) => (*name).to_owned(),
            Shape::Block(parts) => format!("({})", list(parts, " ")),
            Shape::OneOf(parts) => format!("({})", list(parts, "/")),
        };
        let mark = ["", "?", "+", "*"][usize::from(argument.is_optional) + 2 * usize::from(argument.is_repeated)];
        format!("{}{body}{mark}", argument.token.unwrap_or_default())
    }

    #[test]
    fn lines_become_trees() {
        for (syntax, tree) in [
            ("", ""),
            (
                "key value [NX | IFEQ value] [GET] [EX seconds | KEEPTTL]",
                "key value (NX/IFEQvalue)? GET? (EXseconds/KEEPTTL)?",
            ),
            ("key field value [field value ...]", "key (field value)+"),
            ("key [LIMIT offset count] [GET pattern ...]", "key (LIMIToffset count)? GETpattern*"),
            ("STREAMS key [key ...] id [id ...]", "STREAMSkey+ id+"),
            ("key MAXLEN|MINID [=|~] threshold", "key (MAXLEN/MINID) (=/~)? threshold"),
            ("slot (NODE id | STABLE) [AGGREGATE <SUM | MIN>]", "slot (NODEid/STABLE) AGGREGATE(SUM/MIN)?"),
            ("host port | NO ONE", "((host port)/(NO ONE))"),
            ("key [[IDLE ms] start [consumer]]", "key (IDLEms? start consumer?)?"),
        ] {
            assert_eq!(parse(syntax).iter().map(shown).collect::<Vec<_>>().join(" "), tree, "{syntax}");
        }
    }
}
