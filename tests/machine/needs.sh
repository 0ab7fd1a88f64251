# shellcheck shell=bash
# What checks need of a machine. A program that it lacks comes from conda-forge; nothing here needs root.

TESTS=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
TOOLS=${XDG_CACHE_HOME:-$HOME/.cache}/slotwise/bin
# Twemproxy is in /usr/sbin, which only root has on its PATH.
PATH=$PATH:/usr/sbin:$TOOLS

declare -A CONDA_PACKAGES=(
    [actionlint]=actionlint=1.7.12
    [cargo-deny]=cargo-deny=0.19.0
    [go]=go-nocgo=1.26.3
    [helm]=kubernetes-helm=4.2.0
    [kind]=kubernetes-kind=0.31.0
    [kubectl]=kubernetes-client=1.34.3
    [shellcheck]=shellcheck=0.11.0
    [strace]=strace=6.19
    [tclsh8.6]=tk=8.6.13
)

lack_of_program() {
    local program=$1 package=${CONDA_PACKAGES[$1]-} folder
    type -P "$program" >/dev/null && return
    if [[ -z $package ]]; then
        echo "$program is not installed"
    elif folder=$("$TESTS/peers/folder" conda "$package") && [[ -x $folder/bin/$program ]]; then
        mkdir -p "$TOOLS"
        ln -sf "$folder/bin/$program" "$TOOLS"
    else
        echo "$program is not installed, and $package could not be had from conda-forge"
    fi
}

# conda-forge's Prometheus lacks promtool. Where there is apt, its package is unpacked, and not installed.
unpack_promtool() (
    work=$(mktemp -d)
    trap 'rm -rf "$work"' EXIT
    cd "$work" && type apt-get &>/dev/null || exit
    ((EUID != 0)) || apt-get update -qq
    apt-get download -qq -o APT::Sandbox::User=root prometheus promtool 2>/dev/null ||
        apt-get download -qq -o APT::Sandbox::User=root prometheus || exit
    for package in ./*.deb; do dpkg-deb --extract "$package" .; done
    install -D usr/bin/promtool "$TOOLS/promtool"
)

# To a process that is not the tracer's child, as the tests do.
can_trace() {
    sleep 60 >/dev/null &
    local target=$! first_line
    read -r first_line < <(strace -e trace=none -p "$target" 2>&1)
    kill "$target"
    [[ $first_line == *attached* ]]
}

# Prints why a need is not met, or nothing.
lack_of() {
    case $1 in
    namespaces)
        unshare --map-root-user --net --mount mount -t tmpfs none /tmp 2>/dev/null ||
            echo "this user may not make namespaces; on Ubuntu, see kernel.apparmor_restrict_unprivileged_userns"
        ;;
    ptrace) can_trace || echo "strace may not attach to a process; see kernel.yama.ptrace_scope" ;;
    pip) python3 -m pip --version &>/dev/null || echo "python3 has no pip" ;;
    clippy | rustfmt)
        cargo "${1#rust}" --version &>/dev/null || rustup component add "$1" >&2 || echo "the Rust toolchain has no $1"
        ;;
    promtool) type -P promtool >/dev/null || unpack_promtool >&2 || echo "promtool is not installed" ;;
    samples)
        [[ -d ${SLOTWISE_SAMPLES-$TESTS/../../shared/samples} ]] ||
            echo "there is no folder ${SLOTWISE_SAMPLES-../shared/samples beside the checkout}"
        ;;
    testbed) "$TESTS/kubernetes/testbed/testbed" check 2>&1 || true ;;
    *) lack_of_program "$1" ;;
    esac
}

# not_run WHAT NEED WHY: adds to the list that `report` prints. Where nobody would print it, this fails instead.
not_run() {
    [[ -n ${SLOTWISE_NOT_RUN-} ]] || { echo "Cannot run $1: $3" >&2 && exit 1; }
    printf '%s\t%s\t%s\n' "$2" "$1" "${3//$'\n'/ }" >>"$SLOTWISE_NOT_RUN"
}

# can_run WHAT NEED...
can_run() {
    local what=$1 need why
    for need in "${@:2}"; do
        why=$(lack_of "$need")
        [[ -z $why ]] || { not_run "$what" "$need" "$why" && return 1; }
    done
}
