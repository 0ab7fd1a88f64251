//! Ids that no other node or run has.

use slotwise_resp::number::hexadecimal;

/// 40 hexadecimal digits, the form of run and replication ids.
pub fn random_id() -> String {
    let mut bytes = [0; 20];
    if getrandom::fill(&mut bytes).is_err() {
        fastrand::fill(&mut bytes);
    }
    hexadecimal(&bytes)
}
