//! The expected values are the replies of Redis 7.0 on x86-64.

use super::LongDouble;

fn parse(text: &str) -> Option<LongDouble> {
    LongDouble::parse(text.as_bytes())
}

fn sum(left: &str, right: &str) -> Option<String> {
    parse(left).unwrap().checked_add(parse(right).unwrap()).map(|sum| sum.to_string())
}

#[test]
fn sums_print_as_in_redis() {
    for (left, right, expected) in [
        ("0.1", "0.2", "0.3"),
        ("10.5", "0.1", "10.6"),
        ("5.0e3", "2.0e2", "5200"),
        ("1000.1", "0.2", "1000.29999999999999999"),
        ("123456789.123456789", "1e-9", "123456789.12345678999554366"),
        ("3.3", "-1000000.7", "-999997.39999999999997726"),
        ("1e30", "1", "1000000000000000000024696061952"),
        ("1e25", "-0.3", "10000000000000000000000000"),
        ("1", "-1", "0"),
        ("-1e-30", "0", "0"),
        ("0x1.8p1", "0X.8", "3.5"),
        ("0", "1.", "1"),
        ("0", "+.5", "0.5"),
        ("0", "1.9e-4951", "0"),
        ("0", "0e99999999999999999999", "0"),
    ] {
        assert_eq!(sum(left, right).as_deref(), Some(expected), "{left} + {right}");
    }
}

#[test]
fn ties_go_to_even_in_parsing_adding_and_printing() {
    for (left, right, expected) in [
        ("18446744073709551617", "0", "18446744073709551616"),
        ("18446744073709551619", "0", "18446744073709551620"),
        ("18446744073709551615", "2", "18446744073709551616"),
        ("0.000003814697265625", "0", "0.00000381469726562"),
        ("0.000011444091796875", "0", "0.00001144409179688"),
    ] {
        assert_eq!(sum(left, right).as_deref(), Some(expected), "{left} + {right}");
    }
}

#[test]
fn infinity_parses_but_is_never_a_sum() {
    assert!(!parse("inf").unwrap().is_finite());
    assert_eq!(sum("0", "-Infinity"), None);
    assert_eq!(sum("1.1e4932", "1.1e4932"), None);
}

#[test]
fn refuses_what_redis_refuses() {
    for text in ["", ".", " 1", "1 ", "1\0", "1e", "0x", "0x1p", "nan", "infin", "1.2e4932", "1.8e-4951"] {
        assert!(parse(text).is_none(), "{text:?}");
    }
    assert!(parse(&"0".repeat(5119)).is_some());
    assert!(parse(&"0".repeat(5120)).is_none());
}
