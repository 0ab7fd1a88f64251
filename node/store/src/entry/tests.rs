use super::*;

#[test]
fn an_entry_behaves_like_its_parts() {
    let mut random = fastrand::Rng::with_seed(1);
    for key_length in [0, 1, 254, 255, 256, 70_000] {
        let key = vec![b'k'; key_length];
        let (mut value, mut expiry_ms) = (Vec::new(), None);
        let mut entry = Entry::new(&key, Value::string(&value), expiry_ms);
        entry.set_tag(0xfedc);
        entry.set_access(0xab_cdef);
        let is_marked = key_length % 2 == 0;
        entry.set_marked(is_marked);
        for _ in 0..if cfg!(miri) { 40 } else { 500 } {
            let length = *random.choice(&[0, 5, 5, 300, 3000]).unwrap();
            let bytes = vec![random.u8(..); length];
            match random.u8(..4) {
                0 => {
                    expiry_ms = random.bool().then(|| random.i64(..));
                    entry.set_expiry(expiry_ms);
                }
                1 => {
                    (value, expiry_ms) = (bytes, random.bool().then(|| random.i64(..)));
                    entry.overwrite(Value::string(&value), expiry_ms);
                }
                2 if entry.inline().is_some() => {
                    let start = random.usize(..=value.len());
                    let span = start..random.usize(start..=value.len());
                    entry.splice(span.clone(), length).copy_from_slice(&bytes);
                    value.splice(span, bytes);
                }
                _ => entry = entry.clone(),
            }
            assert_eq!((entry.key(), entry.as_string(), entry.expiry_ms()), (&key[..], Ok(&value[..]), expiry_ms));
            assert_eq!((entry.tag(), entry.access(), entry.is_marked()), (0xfedc, 0xab_cdef, is_marked));
        }
    }
}

#[test]
fn a_clone_does_not_see_later_changes_to_a_shared_object() {
    let mut entry = Entry::new(b"k", Value::string(&[1; 5000]), None);
    let clone = entry.clone();
    entry.grow_string(5001).unwrap()[0] = 2;
    assert_eq!(clone.as_string(), Ok(&[1; 5000][..]));
    assert_eq!(entry.as_string().unwrap()[0], 2);
}
