# Sourced by ./run with $root set: system packages, the virtual environment and the build.
venv=$root/.venv
build=$root/.build # Leaves "build" to the usual cmake and make.

# The same names on Debian 12 and 13. gnuradio brings Qt and UHD, but not Companion's GTK.
system_packages=(gnuradio gir1.2-gtk-3.0 cmake ninja-build make g++ ccache python3-dev python3-venv
    pybind11-dev libhwy-dev libopenblas0-pthread python3-scipy python3-matplotlib
    python3-zmq python3-threadpoolctl python3-tqdm python3-h5py)
test_packages=(git dpkg-dev file xvfb xauth fonts-dejavu-core tshark libuhd-dev libsoapysdr-dev)

fail() {
    echo "run: $*" >&2
    exit 2
}

install_system_packages() {
    # Elsewhere than on Debian and its relatives, CMake names whatever is missing.
    command -v dpkg-query >/dev/null || return 0
    local installed package missing=() as_root=(env DEBIAN_FRONTEND=noninteractive)
    installed=$(dpkg-query -W -f '${Package} ${db:Status-Status}\n' "$@" 2>/dev/null || true)
    for package in "$@"; do
        [[ $'\n'$installed == *$'\n'"$package installed"* ]] || missing+=("$package")
    done
    # A GNU Radio built from source must not get the distribution's beside it.
    if [ "${missing[0]:-}" = gnuradio ] && command -v gnuradio-config-info >/dev/null &&
        [[ $installed != *"gnuradio "@(unpacked|half-)* ]]; then
        missing=("${missing[@]:1}")
    fi
    [ ${#missing[@]} -gt 0 ] || return 0
    echo "run: installing system packages: ${missing[*]}"
    if [ "$(id -u)" -ne 0 ]; then
        command -v sudo >/dev/null ||
            fail "sudo is missing; as root, run: apt-get install ${missing[*]}"
        as_root=(sudo "${as_root[@]}")
    fi
    # One unreachable repository fails the update, yet the packages may come from another.
    "${as_root[@]}" apt-get update -q || true
    # Finishes an installation that was interrupted, without which apt refuses to work.
    if [ -n "$(dpkg --audit 2>/dev/null; ls -A /var/lib/dpkg/updates 2>/dev/null)" ]; then
        "${as_root[@]}" dpkg --configure --pending || "${as_root[@]}" apt-get install -qy --fix-broken
    fi
    "${as_root[@]}" apt-get install -qy --no-install-recommends -o DPkg::Lock::Timeout=120 \
        "${missing[@]}" || fail "apt-get could not install them; mend that and run this again"
}

# The first python3 on PATH is often not the one GNU Radio was built for.
gnuradio_python() {
    local candidate
    while read -r candidate; do
        if [[ $candidate != "$venv"/* ]] && "$candidate" -c 'from gnuradio import gr' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done < <(type -ap python3; echo /usr/bin/python3)
    fail "no python3 imports gnuradio; install GNU Radio 3.10.5 or later and run this again"
}

install_python_packages() {
    local extra=${1:-} wanted python status=0
    # Changes with the requirements, and when the system's Python is upgraded.
    wanted=$({
        sed -n '/^dependencies/,/^\[project.scripts/p' "$root/pyproject.toml"
        readlink -f "$venv/bin/python" || true
    } | cksum)
    if [ ! -e "$venv/unfinished" ] && [ -x "$venv/bin/python" ] &&
        [ -e "$venv/installed-${extra:-base}-${wanted%% *}" ]; then
        return
    fi
    # An interrupted pip can leave a package that looks installed, so begin again.
    if [ -e "$venv/unfinished" ] || ! "$venv/bin/python" -m pip --version &>/dev/null ||
        [ ! -x "$venv/bin/pip" ]; then
        python=$(gnuradio_python)
        rm -f "$build/build.ninja"
        "$python" -m venv --clear --system-site-packages "$venv"
        install_python_packages "$@"
        return
    fi
    echo "run: installing Python packages into $venv"
    "$venv/bin/python" "$root/scripts/requirements.py" scientific $extra >"$venv/requirements.txt"
    touch "$venv/unfinished"
    "$venv/bin/python" -m pip install --quiet --requirement "$venv/requirements.txt" || status=$?
    [ "$status" -gt 128 ] || rm "$venv/unfinished"
    [ "$status" -eq 0 ] || fail "pip could not install them; check the network and run this again"
    touch "$venv/installed-"{base,"${extra:-base}"}"-${wanted%% *}"
}

build_kernels() {
    # Paths relative to the checkout, so that the tests' installations reuse these objects.
    export CCACHE_BASEDIR=$root
    [ -w "${HOME:-}" ] || export CCACHE_DIR=${CCACHE_DIR:-$build/ccache}
    # CMake's files hold absolute paths, which are wrong once the checkout is moved or copied.
    if [ ! -f "$build/build.ninja" ] ||
        ! grep -qsFx "CMAKE_HOME_DIRECTORY:INTERNAL=$root" "$build/CMakeCache.txt"; then
        echo "run: building the kernels; the first time takes a few minutes"
        rm -rf "$build"/{build.ninja,CMakeCache.txt,CMakeFiles,site}
        cmake -S "$root" -B "$build" -G Ninja --log-level=WARNING -DARRAYSYNC_IN_PLACE=ON \
            -DARRAYSYNC_WERROR="${ARRAYSYNC_WERROR:-OFF}" -DPython_EXECUTABLE="$venv/bin/python" \
            -DCMAKE_CXX_COMPILER_LAUNCHER="$(type -p ccache)" || exit 2
    fi
    ninja -C "$build" -j "$(nproc)" _kernels 2>&1 | tee "$build/last-build.log" |
        sed -un 's|^\(\[[0-9/]*\]\) Building .*/\(.*\)\.o$|run: \1 compiled \2|p' || {
        cat "$build/last-build.log"
        fail "the kernels did not build; the compiler's words are above"
    }
}

# With the argument "dev", also installs what the tests and linters need.
set_up() {
    mkdir -p "$build" "$venv"
    (
        trap 'exit 130' INT
        # Two calls at once must not install or build over each other.
        exec 8<"$venv" 9<"$build"
        flock 8
        install_system_packages "${system_packages[@]}" ${1:+"${test_packages[@]}"}
        install_python_packages "$@"
        exec 8<&-
        flock 9
        build_kernels
    )
}
