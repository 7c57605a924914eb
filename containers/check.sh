#!/usr/bin/env bash
# Builds the three images with buildah, and runs the job of each. It needs root, but no engine.
#   check.sh FOLDER    FOLDER takes the images.
# BASE names another base image, and BASE=local makes one here. DECKS=yes adds the deck converter,
# and DECK=FOLDER then has the `steps` image read that deck.
set -euo pipefail
mkdir -p "$1"
work=$(realpath "$1")
cd "$(dirname "$0")/.."
export BUILDAH_ISOLATION=chroot

buildah() {
    command buildah --root "$work/store" --runroot "$work/run" --storage-driver "${STORAGE_DRIVER:-overlay}" "$@"
}

# For a machine that reaches no registry: Debian 12 with Python 3.12 in /usr/local, like the default.
make_base() {
    local root=$work/base/rootfs
    [[ -x $root/bin/sh ]] || debootstrap --variant=minbase bookworm "$root" ${APT_MIRROR:+"$APT_MIRROR"}
    if [[ ! -x $root/usr/local/bin/python3 ]]; then
        rm -r "${root:?}/usr/local"
        micromamba create -qy --always-copy -p "$root/usr/local" --relocate-prefix /usr/local \
            --override-channels -c conda-forge python=3.12
    fi
    # Behind a proxy, pip must trust what this machine trusts.
    install -D -m 644 /etc/ssl/certs/ca-certificates.crt "$root/etc/ssl/certs/ca-certificates.crt"
    printf '%s\n' 'FROM scratch' 'COPY rootfs/ /' \
        'ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin PIP_CERT=/etc/ssl/certs/ca-certificates.crt' \
        >"$work/base/Containerfile"
    buildah build --quiet --pull-never -t forebay-base "$work/base"
}

# inside COMMAND...: runs it in the current container, as the image's user, with /data shared.
inside() {
    buildah run --volume "$work/data:/data" "${mounts[@]}" "$container" -- "$@"
}

check_steps() {
    inside forebay init case
    inside forebay validate case --out steps
    inside forebay fit steps
    inside forebay sample steps
    inside forebay train steps --iterations 3
    inside forebay simulate steps
    inside forebay report steps
    if [[ -n ${DECK:-} ]]; then
        mounts=(--volume "$(realpath "$DECK"):/deck:ro")
        inside forebay validate /deck
        mounts=()
    fi
}

# With no server named, Prefect starts one for the flow, on loopback.
check_prefect() {
    inside env PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS=300 \
        PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false \
        python -c "from forebay.flows import study; study('case', 'prefect', iterations=3, workers=1)"
}

# This launcher and these transports open no port to the network.
check_mpi() {
    inside env FI_PROVIDER=tcp FI_TCP_IFACE=lo UCX_TLS=self,sm \
        mpiexec.gforker -n 2 forebay run case --out mpi --iterations 3 --backend mpi
}

flags=(--format docker --layers --build-arg "DECKS=${DECKS:-no}")
if [[ ${BASE:-} == local ]]; then
    make_base
    flags+=(--pull-never --build-arg BASE=localhost/forebay-base)
elif [[ -n ${BASE:-} ]]; then
    flags+=(--build-arg "BASE=$BASE")
fi
rm -rf "${work:?}/data"
install -d -o 10001 "$work/data"
trap 'buildah rm --all >/dev/null' EXIT

mounts=()
for target in steps prefect mpi; do
    buildah build "${flags[@]}" -f containers/Containerfile --target "$target" -t "forebay:$target" .
    container=$(buildah from --pull-never "localhost/forebay:$target")
    [[ $(inside id -u) == 10001 ]]
    "check_$target"
    inside python -c "
import forebay
run, first = forebay.open_run('$target'), forebay.open_run('steps')
assert run.summary['iterations'] == 3 and run.lower_bound == first.lower_bound
assert run.simulation.load().identical(first.simulation.load())
print('$target: lower bound', run.lower_bound)"
    buildah rm "$container" >/dev/null
done
buildah images --filter dangling=false --format '{{.Name}}:{{.Tag}} {{.Size}}'
echo "All three images gave the same numbers."
