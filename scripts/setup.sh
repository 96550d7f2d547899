# Shared by scripts/demo and scripts/test: Qt's system libraries on Debian, and a virtual environment.

PYTHON="${PYTHON:-python3}"

QT_PACKAGES="fonts-dejavu-core libdbus-1-3 libegl1 libfontconfig1 libgl1 libgl1-mesa-dri libglib2.0-0
libglx-mesa0 libxcb-cursor0 libxcb-icccm4 libxcb-image0 libxcb-keysyms1 libxcb-randr0 libxcb-render-util0
libxcb-shape0 libxcb-xfixes0 libxcb-xinerama0 libxkbcommon-x11-0"

# Installs those of the named packages that are missing. Other systems are left as they are.
install_packages() {
    command -v apt-get >/dev/null || return 0
    missing=""
    for package in "$@"; do
        # Debian 13 added "t64" to some names.
        dpkg-query -W -f '${Status}\n' "$package" "${package}t64" 2>/dev/null | grep -q "ok installed" ||
            missing="$missing $package"
    done
    [ -n "$missing" ] || return 0
    echo "Installing:$missing"
    as_root=""
    [ "$(id -u)" = 0 ] || as_root="sudo"
    $as_root apt-get update -qq
    $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing
}

make_environment() {
    [ ! -x .venv/bin/pip ] || return 0
    "$PYTHON" -c "import ensurepip" 2>/dev/null || install_packages python3 python3-venv
    "$PYTHON" -c "import sys; sys.exit(sys.version_info < (3, 11))" || {
        echo "napari-asplund needs Python 3.11 or later. Name one, as in: PYTHON=python3.12 $0" >&2
        exit 1
    }
    "$PYTHON" -m venv .venv
}

# The path of the newest Python 3 among pyenv's and the one in use.
newest_python() {
    for python in "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.*/bin/python3 "$PYTHON"; do
        "$python" -c "import sys; print(sys.version_info[1], sys.executable)" 2>/dev/null || true
    done | sort -n | tail -n 1 | cut -d " " -f 2-
}
