# Sourced by ./run with $root set: system packages, the virtual environment and the build.
venv=$root/.venv
build=$root/build

system_packages=(gnuradio cmake ninja-build g++ python3-dev python3-venv pybind11-dev libhwy-dev
    libeigen3-dev libopenblas0-pthread python3-scipy python3-matplotlib python3-zmq
    gir1.2-gtk-3.0)
test_packages=(git xvfb xauth fonts-dejavu-core)

install_system_packages() {
    # Elsewhere than on Debian and its relatives, CMake names whatever is missing.
    command -v dpkg-query >/dev/null || return 0
    local installed package missing=() sudo=()
    installed=$(dpkg-query -W -f '${Package} ${db:Status-Status}\n' "$@" 2>/dev/null || true)
    for package in "$@"; do
        [[ $'\n'$installed == *$'\n'"$package installed"* ]] || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    echo "run: installing system packages: ${missing[*]}"
    if [ "$(id -u)" -ne 0 ]; then
        command -v sudo >/dev/null || {
            echo "run: sudo is missing; as root, run: apt-get install ${missing[*]}"
            exit 2
        }
        sudo=(sudo)
    fi
    "${sudo[@]}" apt-get update -q
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qy --no-install-recommends "${missing[@]}"
}

# The first python3 on PATH is often not the one GNU Radio was built for.
gnuradio_python() {
    local candidate
    for candidate in $(type -ap python3) /usr/bin/python3; do
        if "$candidate" -c 'from gnuradio import gr' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "run: no python3 imports gnuradio; install GNU Radio 3.10 and try again" >&2
    exit 2
}

install_python_packages() {
    local extra=${1:-} stamp wanted python
    stamp=$venv/installed-${extra:-base}
    wanted=$(sed -n '/^dependencies/,/^\[project.scripts/p' "$root/pyproject.toml" | cksum)
    if [ -x "$venv/bin/python" ] && [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ]; then
        return
    fi
    echo "run: installing Python packages into $venv"
    if [ ! -x "$venv/bin/pip" ] || [ ! -x "$venv/bin/python" ]; then
        python=$(gnuradio_python)
        "$python" -m venv --clear --system-site-packages "$venv"
    fi
    "$venv/bin/python" "$root/scripts/requirements.py" $extra >"$venv/requirements.txt"
    "$venv/bin/python" -m pip install --quiet --requirement "$venv/requirements.txt"
    echo "$wanted" | tee "$stamp" >"$venv/installed-base"
}

build_kernels() {
    if [ ! -f "$build/build.ninja" ]; then
        echo "run: building the kernels; the first time takes a few minutes"
        cmake -S "$root" -B "$build" -G Ninja --log-level=WARNING -DARRAYSYNC_IN_PLACE=ON \
            -DARRAYSYNC_WERROR="${ARRAYSYNC_WERROR:-OFF}" -DPython_EXECUTABLE="$venv/bin/python"
    fi
    ninja -C "$build" -j "$(nproc)" _kernels >"$build/last-build.log" 2>&1 || {
        cat "$build/last-build.log"
        exit 2
    }
}

# With the argument "dev", also installs what the tests and linters need.
set_up() {
    mkdir -p "$build"
    (
        flock 9 # Two calls at once must not build over each other.
        install_system_packages "${system_packages[@]}" ${1:+"${test_packages[@]}"}
        install_python_packages "$@"
        build_kernels
    ) 9>"$build/lock"
}
