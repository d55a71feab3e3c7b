# shellcheck shell=bash
# Starts PostgreSQL and an S3 server (moto) on loopback for the tests that need them, and exports
# HOLDFAST_TEST_POSTGRES and HOLDFAST_TEST_S3. Both stop when the shell that sourced this exits.

free_port() {
    python3 -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])'
}

# PostgreSQL refuses to run as root.
as_postgres() {
    if [ "$(id -u)" = 0 ]; then (cd / && runuser -u postgres -- "$@"); else "$@"; fi
}

start_node_services() {
    local bin moto folder postgres_port s3_port moto_pid
    if ! compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null; then
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq postgresql
    fi
    bin=$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -n 1)

    moto=moto_server
    if ! "$moto" --help >/dev/null 2>&1; then
        local venv=${XDG_CACHE_HOME:-$HOME/.cache}/holdfast-ci/moto
        moto=$venv/bin/moto_server
        if ! "$moto" --help >/dev/null 2>&1; then
            python3 -m venv "$venv"
            "$venv/bin/pip" install -q 'moto[s3]==5.2.1' flask flask-cors
        fi
    fi

    folder=$(mktemp -d /tmp/holdfast-services.XXXXXX)
    if [ "$(id -u)" = 0 ]; then chown postgres "$folder"; fi
    postgres_port=$(free_port)
    echo not-a-real-password >"$folder/password"
    as_postgres "$bin/initdb" --no-sync -D "$folder/data" -U holdfast -A scram-sha-256 \
        --pwfile "$folder/password" >/dev/null
    as_postgres "$bin/pg_ctl" -s -w -D "$folder/data" -l "$folder/postgres.log" \
        -o "-h 127.0.0.1 -p $postgres_port -k $folder -N 200" start

    s3_port=$(free_port)
    "$moto" -H 127.0.0.1 -p "$s3_port" >"$folder/moto.log" 2>&1 &
    moto_pid=$!
    (
        tail --pid=$$ -f /dev/null
        kill "$moto_pid" || true
        as_postgres "$bin/pg_ctl" -s -D "$folder/data" -m immediate stop
        rm -rf "$folder"
    ) >/dev/null 2>&1 &

    export HOLDFAST_TEST_POSTGRES=postgres://holdfast:not-a-real-password@127.0.0.1:$postgres_port/postgres
    export HOLDFAST_TEST_S3=http://127.0.0.1:$s3_port
    for _ in $(seq 120); do
        if (exec 3<>"/dev/tcp/127.0.0.1/$s3_port") 2>/dev/null; then return 0; fi
        sleep 0.5
    done
    cat "$folder/moto.log" >&2
    return 1
}

start_node_services
