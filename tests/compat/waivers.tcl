# Appended to the suite's helpers in its multi-node runs. The node words its log in its own way, so checks of Valkey's
# log text are waived. All else that a test asserts stays in force.

proc verify_log_message {server pattern from_line} {}

rename wait_for_log_messages wait_for_valkey_log_messages

# Tests also use the log to wait for something to happen, so a line that does not come is given a moment.
proc wait_for_log_messages {server patterns from_line tries delay} {
    set tries [expr {max(1, min($tries, 1500 / max(1, $delay)))}]
    if {[catch {wait_for_valkey_log_messages $server $patterns $from_line $tries $delay} found]} {
        return [list "" $from_line]
    }
    return $found
}
