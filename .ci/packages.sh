# Sourced by the steps, for `need PACKAGE...`, which installs those that Debian or Ubuntu lacks.

need() {
    local as_root=() states
    states=$(dpkg-query --show --showformat '${db:Status-Status}\n' "$@" 2>&1 | sort -u) || true
    [[ $states == installed ]] && return
    ((EUID == 0)) || as_root=(sudo)
    # Steps run side by side, and apt fails rather than wait for another.
    (
        flock 9
        "${as_root[@]}" apt-get update -qq
        "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$@"
    ) 9<"${BASH_SOURCE[0]}"
}
