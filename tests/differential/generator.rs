//! Seeded commands of the shapes in `shapes/`, some with bad arguments.
//!
//! | In a shape | Means |
//! |---|---|
//! | `a\|b`, `a,b`, `a?` | A choice, two arguments, and an argument that may be left out |
//! | `Name` | What `vocabulary.txt` or a family's file defines |
//! | `Random` | Any number |
//! | `Same` | The first argument of the step's last command that did not say `Same` |
//! | `OurDump`, `TheirDump` | The last payload that the node, or Valkey, gave for `DUMP` |
//! | `one ; two` | A step of two commands |
//! | `!` in front | The command is never damaged on purpose |
//! | `label:` in front | The [`Leeway`] of its reply |

use std::collections::HashMap;

use fastrand::Rng;

use crate::connection::Frame;
use crate::leeway::Leeway;

#[derive(Clone, Copy)]
pub struct Family {
    pub name: &'static str,
    text: &'static str,
}

macro_rules! family {
    ($name:literal) => {
        Family { name: $name, text: include_str!(concat!("shapes/", $name, ".txt")) }
    };
}

/// Their replies and effects are the same on any server.
pub const FAMILIES: [Family; 15] = [
    family!("strings"),
    family!("bitmaps"),
    family!("keys"),
    family!("expiry"),
    family!("databases"),
    family!("hashes"),
    family!("lists"),
    family!("sets"),
    family!("sorted_sets"),
    family!("streams"),
    family!("hyperloglogs"),
    family!("geo"),
    family!("sort"),
    family!("transactions"),
    family!("scripts"),
];
pub const UNREPEATABLE: Family = family!("unrepeatable");
pub const REDIS_8: Family = family!("redis8");
pub const KEY_POSITIONS: Family = family!("key_positions");
const VOCABULARY: Family = family!("vocabulary");

const BAD_ARGUMENTS: &str = "word||nan| 1|1000000000|-1000|9223372036854775808|1.5|+1|01|-|0x10";

const CALL: &str = "return redis.call(unpack(ARGV))";
const PROTECTED_CALL: &str = "return redis.pcall(unpack(ARGV))";
const RESP3_CALL: &str = "redis.setresp(3); return redis.pcall(unpack(ARGV))";

/// In RESP3. A map becomes a Lua table, whose order is lost.
const ANSWER_WITH_MAPS: [&str; 4] = ["lcs", "xinfo", "xread", "xreadgroup"];

pub struct Request {
    pub arguments: Vec<Vec<u8>>,
    pub leeway: Leeway,
    pub is_damaged: bool,
}

impl Request {
    fn of(name: &str, leeway: Leeway) -> Self {
        Self { arguments: vec![name.into()], leeway, is_damaged: false }
    }
}

enum Definition {
    Choices(&'static str),
    Literal(Vec<u8>),
}

pub struct Generator {
    pub random: Rng,
    definitions: HashMap<&'static str, Definition>,
    shapes: HashMap<&'static str, Vec<&'static str>>,
}

impl Generator {
    pub fn new(seed: u64) -> Self {
        let (mut definitions, mut shapes) = (HashMap::new(), HashMap::<_, Vec<_>>::new());
        for family in FAMILIES.into_iter().chain([UNREPEATABLE, REDIS_8, KEY_POSITIONS, VOCABULARY]) {
            for line in family.text.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
                match line.splitn(3, ' ').collect::<Vec<_>>()[..] {
                    [name, "=", choices] => _ = definitions.insert(name, Definition::Choices(choices)),
                    [name, ":=", text] => {
                        definitions.insert(name, Definition::Literal(text.replace("\\n", "\n").into()));
                    }
                    _ => shapes.entry(family.name).or_default().push(line),
                }
            }
        }
        for name in ["Same", "OurDump", "TheirDump"] {
            definitions.insert(name, Definition::Literal(Vec::new()));
        }
        Self { random: Rng::with_seed(seed), definitions, shapes }
    }

    pub fn any_family(&mut self) -> Family {
        FAMILIES[self.random.usize(..FAMILIES.len())]
    }

    /// Keeps the payload, as `name`, if this is the reply to a `DUMP`.
    pub fn note_dump(&mut self, name: &'static str, request: &Request, reply: &Frame) {
        if let (b"dump", Frame::Text(b'$', payload)) = (&request.arguments[0][..], reply) {
            self.definitions.insert(name, Definition::Literal(payload.clone()));
        }
    }

    pub fn step(&mut self, family: Family) -> Vec<Request> {
        let shape = *self.random.choice(&self.shapes[family.name]).unwrap();
        shape.split(" ; ").map(|command| self.request(command)).collect()
    }

    /// As [`step`](Self::step), but some go in a transaction, and some through a script.
    pub fn wrapped_step(&mut self, family: Family) -> Vec<Request> {
        let mut step = self.step(family);
        match self.random.u8(..10) {
            _ if matches!(family.name, "transactions" | "scripts") => {}
            0 => {
                let leeways = step.iter_mut().map(|request| std::mem::replace(&mut request.leeway, Leeway::Exact));
                let execute = Request::of("exec", Leeway::Each(leeways.collect()));
                step.insert(0, Request::of("multi", Leeway::Exact));
                step.push(execute);
            }
            1 => step.iter_mut().for_each(|request| self.put_in_script(request)),
            _ => {}
        }
        step
    }

    fn put_in_script(&mut self, request: &mut Request) {
        let is_exact = request.leeway == Leeway::Exact;
        let keeps_order = is_exact && !ANSWER_WITH_MAPS.iter().any(|name| name.as_bytes() == request.arguments[0]);
        let script = [CALL, PROTECTED_CALL, RESP3_CALL][self.random.usize(..2 + usize::from(keeps_order))];
        if is_exact {
            request.leeway = Leeway::Scripted;
        }
        request.arguments.splice(..0, ["eval", script, "0"].map(Vec::from));
    }

    fn request(&mut self, shape: &str) -> Request {
        let mut request = Request { arguments: Vec::new(), leeway: Leeway::Exact, is_damaged: false };
        for part in shape.trim_start_matches("! ").split(' ') {
            if let Some(leeway) = Leeway::named(part) {
                request.leeway = leeway;
            } else if !part.ends_with('?') || self.random.bool() {
                self.expand(part.trim_end_matches('?'), &mut request.arguments);
            }
        }
        if let Some(first) = request.arguments.get(1).filter(|_| !shape.contains("Same")) {
            self.definitions.insert("Same", Definition::Literal(first.clone()));
        }
        if !shape.starts_with('!') && self.random.u8(..8) == 0 {
            self.damage(&mut request);
        }
        request
    }

    /// Appends the arguments of one of the choices.
    pub fn expand(&mut self, choices: &str, arguments: &mut Vec<Vec<u8>>) {
        for word in self.random.choice(choices.split('|').collect::<Vec<_>>()).unwrap().split(',') {
            match self.definitions.get(word) {
                Some(&Definition::Choices(choices)) => self.expand(choices, arguments),
                Some(Definition::Literal(text)) => arguments.push(text.clone()),
                None if word == "Random" => arguments.push(self.random.u32(..).to_string().into()),
                None if word.starts_with(char::is_uppercase) => panic!("{word} is not defined"),
                None => arguments.push(word.into()),
            }
        }
    }

    /// Drops, adds or replaces an argument after the first.
    fn damage(&mut self, request: &mut Request) {
        let arguments = &mut request.arguments;
        let mut rest = arguments.split_off(self.random.usize(arguments.len().min(2)..=arguments.len()));
        // Valkey 9.1.0 takes any word for this one right after the key, which later patch releases refuse, as the node does.
        if let Some(keyword) = rest.iter().position(|word| word == b"fields").filter(|at| arguments.len() + at == 2) {
            arguments.extend(rest.drain(..=keyword));
        }
        if !rest.is_empty() && self.random.u8(..4) > 0 {
            rest.remove(0);
        }
        if self.random.u8(..5) < 3 {
            self.expand(BAD_ARGUMENTS, arguments);
        }
        arguments.append(&mut rest);
        request.is_damaged = true;
        // The damage may have cut the result short, and then which part is left is a matter of chance.
        if matches!(request.leeway, Leeway::Unordered | Leeway::Pairs) {
            request.leeway = Leeway::Random;
        }
    }
}
