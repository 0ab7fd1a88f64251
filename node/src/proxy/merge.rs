//! One reply from the answers of several shards.

use slotwise_resp::Reply;

use super::frame::{elements, number};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Merge {
    /// The first answer.
    AllSucceed,
    /// Errors count only if there is nothing else.
    OneSucceeds,
    Sum,
    /// The least integer, or of arrays the least in each place.
    Least,
    /// As `Least`, with every integer 0.
    Zero,
    Join,
    /// The arrays' elements, taken in the given order.
    InKeyOrder,
    /// One that is not null, if there is any.
    AnyValue,
}

impl Merge {
    /// `answers` is not empty. `order` says which of them holds each key's value. An error wins, the first one.
    pub fn write(self, answers: &[&[u8]], order: &[u16], reply: &mut Reply) {
        let is_error = |answer: &[u8]| answer.starts_with(b"-");
        let all = || answers.iter().copied();
        if let Some(error) = all().find(|answer| is_error(answer)).filter(|_| self != Self::OneSucceeds) {
            return reply.raw(error);
        }
        match self {
            Self::AllSucceed => reply.raw(answers[0]),
            Self::OneSucceeds => {
                let best = all().min_by_key(|answer| (is_error(answer), answer.starts_with(b"-NOTBUSY")));
                reply.raw(best.unwrap_or(answers[0]));
            }
            Self::Sum => reply.integer(all().filter_map(number).fold(0, i64::saturating_add)),
            Self::Least => write_least(answers, i64::MAX, reply),
            Self::Zero => write_least(answers, 0, reply),
            Self::Join => {
                reply.array(all().flat_map(elements).count());
                all().flat_map(elements).for_each(|element| reply.raw(element));
            }
            Self::InKeyOrder => {
                let mut values: Vec<_> = all().map(elements).collect();
                reply.array(order.len());
                for index in order {
                    match values[usize::from(*index)].next() {
                        Some(value) => reply.raw(value),
                        None => reply.null(),
                    }
                }
            }
            Self::AnyValue => {
                let values: Vec<_> = all().filter(|answer| !matches!(*answer, b"$-1\r\n" | b"_\r\n")).collect();
                reply.raw(fastrand::choice(values).unwrap_or(answers[0]));
            }
        }
    }
}

fn write_least(answers: &[&[u8]], most: i64, reply: &mut Reply) {
    if !answers[0].starts_with(b"*") {
        return reply.integer(answers.iter().filter_map(|answer| number(answer)).fold(most, i64::min));
    }
    let mut least = vec![most; elements(answers[0]).count()];
    for answer in answers {
        least.iter_mut().zip(elements(answer)).for_each(|(least, it)| *least = number(it).unwrap_or(0).min(*least));
    }
    reply.array(least.len());
    least.into_iter().for_each(|count| reply.integer(count));
}
