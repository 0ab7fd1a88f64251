//! Each collection against a plain model, in both its forms, while copies taken along the way must stay as they were.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt::Debug;
use std::ops::{Bound, Range, RangeBounds};

use fastrand::Rng;
use slotwise_rdb::{self as rdb, Strings};
use slotwise_store::codec::{self, DecodeError};
use slotwise_store::types::{End, Field};
use slotwise_store::{Entry, Kind, ListPacking, Packing, Packings, SetPacking, Value};

/// Takes `steps` steps, each told whether the collection should grow, and returns the encodings that it went through.
fn exercise<M: Clone + Default + PartialEq + Debug>(
    kind: Kind,
    steps: usize,
    contents: impl Fn(&Entry) -> M,
    mut step: impl FnMut(&mut Entry, &mut M, &mut Rng, bool),
) -> Vec<&'static str> {
    let (mut entry, mut model) = (Entry::new(b"key", Value::empty(kind), None), M::default());
    let (mut random, mut copies, mut encodings) = (Rng::with_seed(steps as u64), Vec::new(), BTreeSet::new());
    for number in 0..steps {
        let grows = random.u8(..10) < if number < steps / 2 { 8 } else { 1 };
        step(&mut entry, &mut model, &mut random, grows);
        encodings.insert(entry.encoding());
        if number % (steps / 8) == 0 {
            copies.push((entry.clone(), model.clone()));
        }
    }
    copies.push((entry, model));
    for (copy, model) in copies.iter().filter(|(_, model)| *model != M::default()) {
        assert_eq!(contents(copy), *model);
        let mut decoder = rdb::Decoder::default();
        let restored = codec::decode(decoder.decode(&codec::dump(copy)).unwrap(), Packings::default()).unwrap();
        assert_eq!(contents(&Entry::new(b"key", restored, None)), *model);
    }
    encodings.into_iter().collect()
}

fn name(random: &mut Rng, names: i32) -> Vec<u8> {
    random.i32(-names / 2..names / 2).to_string().into_bytes()
}

fn some_range(random: &mut Rng, len: usize, longest: usize) -> Range<usize> {
    let start = random.usize(..=len);
    start..len.min(start + random.usize(..=longest))
}

#[test]
fn a_list_behaves_like_a_deque() {
    for (size, steps, longest) in [(-2, 400, 3), (-2, 6000, 300), (-1, 2000, 9000), (4, 3000, 3), (1, 500, 3)] {
        let packing = ListPacking::new(size);
        let contents = |entry: &Entry| entry.as_list().unwrap().iter().map(<[u8]>::to_vec).collect::<VecDeque<_>>();
        let encodings = exercise(Kind::List, steps, contents, |entry, model, random, grows| {
            let mut list = entry.as_list_mut().unwrap();
            let element = vec![random.u8(..4); if random.bool() { 1 } else { random.usize(..longest) }];
            let (end, index) = (if random.bool() { End::Front } else { End::Back }, random.usize(..=model.len()));
            match (grows, random.u8(..4)) {
                (true, 0) => {
                    list.insert(index, &element, packing);
                    model.insert(index, element);
                }
                (true, _) => {
                    list.push(end, &element, packing);
                    if end == End::Front { model.push_front(element) } else { model.push_back(element) }
                }
                (false, 0) => {
                    let was_there = list.set(index, &element, packing);
                    assert_eq!(was_there, model.get_mut(index).map(|old| *old = element).is_some());
                }
                (false, 1) => {
                    let (limit, old_len) = (random.usize(..4), model.len());
                    for _ in 0..limit {
                        let mut found = (0..model.len()).filter(|index| model[*index] == element);
                        let found = if end == End::Front { found.next() } else { found.next_back() };
                        found.map(|index| model.remove(index));
                    }
                    assert_eq!(list.remove(&element, end, limit, packing), old_len - model.len());
                }
                (false, _) => {
                    let kept = random.usize(..3)..model.len().saturating_sub(random.usize(..3));
                    list.keep(kept.clone(), packing);
                    model.truncate(kept.end);
                    model.drain(..kept.start.min(kept.end));
                }
            }
            let indices = some_range(random, model.len(), 20);
            assert_eq!(list.view().len(), model.len());
            assert!(list.view().range(indices.clone()).eq(model.range(indices.clone())));
            assert!(list.view().range(indices.clone()).rev().eq(model.range(indices).rev()));
        });
        assert_eq!(encodings, ["listpack", "quicklist"][..1 + usize::from(steps > 400)]);
    }
}

#[test]
fn a_set_behaves_like_a_set() {
    let cases = [(300, 0, &["intset"][..]), (60, 20, &["intset", "listpack"]), (4000, 0, &["hashtable", "intset"])];
    for (names, percent_words, expected_encodings) in cases {
        let contents = |entry: &Entry| entry.as_set().unwrap().iter().map(<[u8]>::to_vec).collect::<BTreeSet<_>>();
        let encodings = exercise(Kind::Set, 5000, contents, |entry, model, random, grows| {
            let mut set = entry.as_set_mut().unwrap();
            let is_word = model.len() > 5 && random.u8(..100) < percent_words;
            let member = if is_word { vec![b'0'; random.usize(..4)] } else { name(random, names) };
            if grows {
                assert_eq!(set.insert(&member, SetPacking::default()), model.insert(member.clone()));
            } else {
                assert_eq!(set.remove(&member), model.remove(&member));
            }
            assert_eq!((set.view().len(), set.view().contains(&member)), (model.len(), grows));
            assert_eq!(set.view().random().map(|member| model.contains(member)), model.first().map(|_| true));
            if entry.encoding() == "intset" {
                assert!(entry.as_set().unwrap().iter().map(slotwise_resp::number::parse_integer).is_sorted());
            }
        });
        assert_eq!(encodings, expected_encodings);
    }
}

#[test]
fn a_sorted_set_behaves_like_a_sorted_vector() {
    fn bound<T>(random: &mut Rng, limit: T) -> Bound<T> {
        match random.u8(..5) {
            0 => Bound::Unbounded,
            1 | 2 => Bound::Included(limit),
            _ => Bound::Excluded(limit),
        }
    }
    for (names, scores, steps) in [(100, 40, 2000), (100, 1, 2000), (3000, 1, 4000), (12_000, 900, 24_000)] {
        let contents =
            |entry: &Entry| entry.as_sorted_set().unwrap().iter().map(|pair| (pair.1, pair.0.to_vec())).collect();
        let encodings = exercise(Kind::SortedSet, steps, contents, |entry, model: &mut Vec<_>, random, grows| {
            let mut set = entry.as_sorted_set_mut().unwrap();
            let score = |random: &mut Rng| f64::from(random.i32(..).rem_euclid(scores) - scores / 2) / 3.0;
            let member = name(random, names);
            let found = set.view().rank_and_score(&member);
            if let Some((rank, score)) = found {
                assert_eq!(model.remove(rank), (score, member.clone()));
            }
            if grows {
                let pair = (score(random), member);
                assert_eq!(set.insert(&pair.1, pair.0, Packing::default()), found.map(|found| found.1));
                assert_eq!(set.view().score(&pair.1), Some(pair.0));
                model.insert(model.partition_point(|other| *other < pair), pair);
            } else {
                assert_eq!(set.remove(&member), found.is_some());
                let ranks = some_range(random, model.len(), 1);
                set.remove_range(ranks.clone());
                model.drain(ranks);
            }
            let (set, ranks) = (set.view(), some_range(random, model.len(), 6));
            let expected = model[ranks.clone()].iter().map(|(score, member)| (&member[..], *score));
            assert_eq!(set.len(), model.len());
            assert!(set.range(ranks.clone()).eq(expected.clone()) && set.range_reversed(ranks).eq(expected.rev()));
            if random.u8(..40) == 0 {
                let (min, max) = (score(random), score(random));
                let bounds = (bound(random, min), bound(random, max));
                assert!(set.ranks_by_score(bounds).eq((0..model.len()).filter(|at| bounds.contains(&model[*at].0))));
                let (min, max) = (name(random, names), name(random, names));
                let bounds = (bound(random, &min[..]), bound(random, &max[..]));
                let within = (0..model.len()).filter(|at| RangeBounds::<[u8]>::contains(&bounds, &model[*at].1[..]));
                assert!(scores > 1 || set.ranks_by_member(bounds.0, bounds.1).eq(within));
            }
        });
        assert_eq!(encodings, ["listpack", "skiplist"][..1 + usize::from(names > 128)]);
    }
}

#[test]
fn a_hash_behaves_like_a_map() {
    let packing = Packing { max_elements: 40, max_element_bytes: 200 };
    let plain = [(30, 200, false, true), (30, 2000, false, false), (1800, 9, false, false)];
    let expiring = [(30, 9, true, false), (1800, 9, true, false)];
    for (names, longest, expires, stays_packed) in plain.into_iter().chain(expiring) {
        let owned = |field: Field<'_>| (field.value.to_vec(), field.expiry_ms);
        let contents = |entry: &Entry| -> BTreeMap<_, _> {
            entry.as_hash().unwrap().fields().map(|field| (field.name.to_vec(), owned(field))).collect()
        };
        let encodings = exercise(Kind::Hash, 3000, contents, |entry, model, random, grows| {
            let mut hash = entry.as_hash_mut().unwrap();
            let (name, expiry_ms) = (name(random, names), (expires && random.bool()).then(|| random.i64(0..100)));
            if grows {
                let field = Field { name: &name, value: &vec![random.u8(..); random.usize(..longest)], expiry_ms };
                assert_eq!(hash.put(field, packing), model.insert(name.clone(), owned(field)).is_none());
            } else if random.u8(..4) == 0 {
                hash.set_expiry(&name, expiry_ms);
                model.entry(name.clone()).and_modify(|field| field.1 = expiry_ms);
            } else {
                assert_eq!(hash.remove(&name), model.remove(&name).is_some());
            }
            let visible = model.get(&name).filter(|field| field.1.is_none_or(|expiry_ms| expiry_ms >= 50));
            assert_eq!(hash.view().hiding_before(50).field(&name).map(owned).as_ref(), visible);
            assert_eq!(hash.view().len(), model.len());
            assert_eq!(entry.has_expiring_fields(), expires && model.values().any(|field| field.1.is_some()));
        });
        assert_eq!(encodings == ["listpack"], stays_packed);
    }
}

#[test]
fn duplicates_and_bad_scores_are_refused() {
    let (twice, pairs) = (Strings::from_iter(["a", "b", "a"]), Strings::from_iter(["a", "1", "a", "2"]));
    let cases = [
        (rdb::Value::Set(&twice), DecodeError::DuplicateElement),
        (rdb::Value::SortedSet { members: &twice, scores: &[1.0, 2.0, 3.0] }, DecodeError::DuplicateElement),
        (rdb::Value::SortedSet { members: &twice, scores: &[1.0, f64::NAN, 3.0] }, DecodeError::ScoreIsNotANumber),
        (rdb::Value::Hash { fields_and_values: &pairs, expiries_ms: &[] }, DecodeError::DuplicateElement),
        (rdb::Value::List(&Strings::default()), DecodeError::Empty),
    ];
    for (value, error) in cases {
        assert_eq!(codec::decode(value, Packings::default()).err(), Some(error));
    }
}
