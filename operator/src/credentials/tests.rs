use super::*;

const HOUR: SignedDuration = SignedDuration::from_hours(1);

fn names() -> Names {
    Names { all: vec!["*.cache-nodes.shop.svc".to_owned()], cluster: "cache".to_owned() }
}

fn with_tls(now: Timestamp) -> Keyring {
    let mut keyring = Keyring::generate(None, false).unwrap();
    keyring.use_own_authority(&names(), HOUR, now).unwrap();
    keyring
}

fn acl(keyring: &Keyring) -> String {
    String::from_utf8(keyring.files().remove("users.acl").unwrap()).unwrap()
}

/// Nodes with either keyring accept what those with the other present.
fn assert_compatible(one: &Keyring, other: &Keyring, now: Timestamp) {
    for (caller, called) in [(one, other), (other, one)] {
        let presented = caller.internal.current();
        assert!(acl(called).contains(&password::hash(&presented.operator_password)));
        assert!(acl(called).contains(&password::hash(&presented.replication_password)));
        assert!(called.settings()[1].1.contains(&presented.cluster_secret));
        let seen = Identity { authorities: called.trusted_authorities(), ..caller.identity().unwrap().clone() };
        seen.verify(&names(), now).unwrap();
    }
}

#[test]
fn certificates_stay_valid_for_twenty_years() {
    let mut now = Timestamp::now();
    let mut keyring = with_tls(now);
    let mut authorities = std::collections::BTreeSet::new();
    for _ in 0..20 * 4 {
        now += HOUR * 24 * 91;
        let before = keyring.clone();
        keyring.use_own_authority(&names(), HOUR, now).unwrap();
        assert_compatible(&before, &keyring, now);
        let before = keyring.clone();
        keyring.advance(now);
        assert_compatible(&before, &keyring, now);
        authorities.insert(keyring.identity().unwrap().authorities.clone());
    }
    assert_eq!(authorities.len(), 3);
}

#[test]
fn a_rotation_replaces_everything_in_compatible_steps() {
    let now = Timestamp::now();
    let first = with_tls(now);
    let mut keyring = first.clone();
    keyring.rotate("once", &names(), HOUR, now).unwrap();
    assert_compatible(&first, &keyring, now);
    for (time, switched) in [(now, false), (now, false), (now + HOUR, true), (now + HOUR, true)] {
        let before = keyring.clone();
        keyring.rotate("once", &names(), HOUR, time).unwrap();
        keyring.advance(time);
        assert_compatible(&before, &keyring, time);
        assert_eq!(keyring.identity() != first.identity(), switched, "clients get an hour to trust the authority");
    }
    assert!(!acl(&keyring).contains(&password::hash(&first.internal.current().operator_password)));
    assert!(!keyring.trusted_authorities().contains(&first.trusted_authorities()));
    assert_eq!(keyring.next_change(HOUR), None);
}

#[test]
fn a_replaced_password_lasts_for_the_overlap() {
    let (now, mut keyring) = (Timestamp::now(), Keyring::generate(None, false).unwrap());
    keyring.set_password(DEFAULT_USER, Some("old"), now);
    keyring.set_password(DEFAULT_USER, Some("new"), now);
    assert_eq!(keyring.next_change(HOUR), Some(now + HOUR));
    for (time, accepted) in [(now + HOUR / 2, [true, true]), (now + HOUR, [false, true])] {
        keyring.prune(&[], HOUR, time);
        assert_eq!(["old", "new"].map(|it| acl(&keyring).contains(&password::hash(it))), accepted);
    }
}

#[test]
fn an_unfit_certificate_is_refused_with_the_reason() {
    let now = Timestamp::now();
    let (good, other) = (with_tls(now).files(), with_tls(now).files());
    let refusal = |file: &str, content: &[u8], names: &Names, time| {
        let mut files = good.clone();
        files.insert(file.to_owned(), content.to_vec());
        Identity::supplied(&files, names, time).err().map(|error| error.to_string()).unwrap_or_default()
    };
    let elsewhere = Names { all: vec!["*.cache-nodes.bank.svc".to_owned()], ..names() };
    assert_eq!(refusal(CA, &good[CA], &names(), now), "");
    assert_eq!(refusal(CA, &["\u{feff}".as_bytes(), &good[CA]].concat(), &names(), now), "");
    assert!(refusal(CERTIFICATE, &good[CA], &names(), now).contains("as an authority; make one with: openssl req"));
    assert!(refusal(CA, &other[CA], &names(), now).contains("UnknownIssuer"));
    assert!(refusal(KEY, &other[KEY], &names(), now).contains("tls.key must be the key of tls.crt"));
    assert!(refusal(CERTIFICATE, b"text", &names(), now).contains("tls.crt must hold certificates"));
    assert!(refusal(CA, &good[CA], &elsewhere, now).contains("must be valid for *.cache-nodes.bank.svc"));
    assert!(refusal(CA, &good[CA], &names(), now + HOUR * 24 * 400).ends_with("certificate expired"));
}
