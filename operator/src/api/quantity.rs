//! Kubernetes quantities, such as `500m` and `1.5Gi`.

pub const PATTERN: &str = r"^([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[mkMGTPE]|[eE][-+]?[0-9]{1,2})?$";

pub fn parse(text: &str) -> Option<f64> {
    let digits = text.find(|letter: char| !letter.is_ascii_digit() && letter != '.').unwrap_or(text.len());
    let (number, suffix) = text.split_at(digits);
    let power = |units: [&str; 6]| (1..).zip(units).find(|(_, unit)| *unit == suffix).map(|(power, _)| power);
    let scale = if let Some(power) = power(["Ki", "Mi", "Gi", "Ti", "Pi", "Ei"]) {
        1024f64.powi(power)
    } else if let Some(power) = power(["k", "M", "G", "T", "P", "E"]) {
        1000f64.powi(power)
    } else {
        match suffix {
            "" => 1.0,
            "m" => 0.001,
            _ => 10f64.powi(suffix.strip_prefix(['e', 'E'])?.parse::<i8>().ok()?.into()),
        }
    };
    Some(number.parse::<f64>().ok()? * scale)
}

#[cfg(test)]
mod tests {
    use super::parse;

    #[test]
    fn reads_every_notation() {
        for (text, value) in [("2", 2.0), ("500m", 0.5), ("1.5Ki", 1536.0), ("1G", 1e9), ("12e3", 12e3), ("1E", 1e18)] {
            assert_eq!(parse(text), Some(value), "{text}");
        }
        for text in ["", "Gi", "1GB", "-1", "1 Gi", "1.2.3", "1é"] {
            assert_eq!(parse(text), None, "{text}");
        }
    }
}
