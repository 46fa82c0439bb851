# Functions that stand between the commands of a task, in the shell that runs those.

OWN=/var/tmp/.bench

python_command() { type -P python || type -P python3; }

site_folder() {
    (cd / && "$(python_command)" -c 'import sysconfig; print(sysconfig.get_paths()["purelib"])')
}

is_installed_in_place() {
    local site
    [[ ! -e $OWN/needs-install ]] && site=$(site_folder) || return
    grep -qsF "$PWD" "$site"/*.pth "$site"/*.egg-link "$site"/__editable__*
}

save_shell() {
    { export -p; declare -f; printf 'cd %q\n' "$PWD"; } >"$OWN/shell"
}

# Each new bash reads that file, but only the outermost acts on it.
save_for_agent() {
    {
        echo '[ -z "${BENCH_ACTIVATED-}" ] || return 0'
        BENCH_ACTIVATED=1 bash -c 'unset PWD OLDPWD SHLVL PIP_NO_INDEX; export -p'
    } >"$OWN/activation.new"
    mv "$OWN/activation.new" "$OWN/activation"
}

# Python runs a .pth file's imports as it starts, whatever variables a command sets or drops.
bring_witness() {
    local site
    : >"$OWN/witnessed"
    for site in "$(site_folder)" {.venv,venv}/lib/python3*/site-packages; do
        [[ $site == /* || -d $site ]] && mkdir -p "$site" || continue
        cp "$OWN/witness.py" "$site/_bench_witness.py"
        echo 'import sys; sys.version_info >= (3, 5) and __import__("_bench_witness").begin()' \
            >"$site/00-bench-witness.pth"
    done
}
