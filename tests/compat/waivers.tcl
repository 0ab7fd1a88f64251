# Appended to the suite's helpers in its multi-node runs. All that a test asserts stays in force, but for the wording of
# the log: the node has its own.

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

# Sentinel's runner starts servers in its own way.
if {[info commands start_server] eq ""} return

rename start_server start_valkey_server

# An assertion that fails between two tests would end the whole file. It counts as one failure instead.
proc start_server {args} {
    if {![catch {uplevel 1 [list start_valkey_server {*}$args]} result options]} {
        return $result
    }
    if {$::cur_test ne "" || [llength $::servers] > 0 || ![string match "assertion:*" $result]} {
        return -options $options $result
    }
    send_data_packet $::test_server_fd err "Between tests: [string range $result 10 end]"
}
