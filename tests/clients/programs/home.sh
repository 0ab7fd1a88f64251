# shellcheck shell=bash
# Where the client programs are built. Any change to their sources gives a new folder.
SOURCES=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
digest=$(cd "$SOURCES" && find . -mindepth 2 -type f -print0 | LC_ALL=C sort -z | xargs -0 sha256sum | sha256sum)
# shellcheck disable=SC2034 # for the scripts that read this one
BUILT=${XDG_CACHE_HOME:-$HOME/.cache}/slotwise/clients-${digest:0:12}
