# Functions that run in a task's container, in the repository's folder.
#
# Changes are measured against a baseline, which is kept in a git folder of its own. So it holds
# whatever an agent or a patch does to the repository's.

OWN=/var/tmp/.bench
export GIT_NO_REPLACE_OBJECTS=1 GIT_LITERAL_PATHSPECS=1 GIT_CONFIG_NOSYSTEM=1

# A named folder needs no `safe.directory`. A file's inode and ctime are new in each container.
git_in() {
    git --git-dir="$1" --work-tree="$PWD" -c core.checkStat=minimal -c core.trustctime=false \
        -c core.hooksPath=/dev/null -c core.quotePath=true -c gc.auto=0 "${@:2}"
}
repo_git() { git_in "$PWD/.git" "$@"; }
own_git() { HOME=$OWN git_in "$OWN/git" "$@"; }

new_git_folder() {
    git init --quiet --bare --template= "$1"
    git --git-dir="$1" config core.bare false
    mkdir -p "$1/info"
    echo 'ref: refs/heads/main' >"$1/HEAD"
}

head_commit() { repo_git rev-parse --verify --quiet HEAD 2>/dev/null || true; }

# Takes the commit, and the one that the image was made at. Ignored files stay, since an image may
# hold what was installed there, but not what was built from another commit.
reset_to() {
    repo_git reset --quiet --hard "$1"
    repo_git clean -ffdq
    [[ $1 != "$2" ]] || return 0
    repo_git clean -ffdxq -- build dist .tox .nox
    find . -name __pycache__ -type d -prune -exec rm -rf {} +
    touch "$OWN/needs-install"
}

replace_git_folder() {
    [[ ! -e .git/modules ]] || mv .git/modules "$1/modules"
    rm -rf .git
    mv "$1" .git
}

check_out_history() {
    local was new=$OWN/history
    was=$(head_commit)
    new_git_folder "$new"
    git --git-dir="$new" index-pack --stdin <"$new.pack" >/dev/null
    rm "$new.pack"
    [[ ! -s $new.shallow ]] || mv "$new.shallow" "$new/shallow"
    mv "$new.tags" "$new/packed-refs"
    replace_git_folder "$new"
    reset_to "$1" "$was"
}

go_back_to() {
    [[ -e .git ]] || { echo "The image has no git repository in $PWD."; return 1; }
    local wanted
    wanted=$(repo_git rev-parse --verify --quiet "$1^{commit}") ||
        { echo "The image's repository has no commit $1."; return 1; }
    [[ $wanted == $(head_commit) ]] || reset_to "$wanted" "$(head_commit)"
}

# A new git folder gets only what HEAD can reach, so no ref, log or loose object is overlooked.
keep_only_the_past() {
    [[ -e .git ]] || return 0
    local new=$OWN/past
    new_git_folder "$new"
    echo HEAD | repo_git pack-objects --quiet --revs "$new/objects/pack/pack" >/dev/null
    repo_git rev-parse HEAD >"$new/refs/heads/main"
    repo_git for-each-ref --merged HEAD --format='%(refname) %(*objectname) %(objectname)' \
        refs/tags | while read -r name commit _; do echo "$commit $name"; done >"$new/packed-refs"
    git --git-dir="$new" config core.fileMode "$(repo_git config core.fileMode || echo true)"
    for kept in shallow info/exclude; do
        [[ ! -e .git/$kept ]] || mv ".git/$kept" "$new/$kept"
    done
    replace_git_folder "$new"
    repo_git reset --quiet
}

# A status of 1 says only that some file, such as an empty repository, was passed over.
add_all() { own_git add --all --ignore-errors || (($? == 1)); }

ignore_submodules() {
    local entry
    own_git ls-files -z --stage | { grep -z ^160000 || true; } | while IFS= read -r -d '' entry; do
        own_git update-index --force-remove -- "${entry#*$'\t'}"
        echo "/${entry#*$'\t'}/" >>"$OWN/git/info/exclude"
    done
}

take_baseline() {
    touch "$OWN/began"
    new_git_folder "$OWN/git"
    printf '%s\n' __pycache__/ '*.py[co]' .pytest_cache/ >"$OWN/git/info/exclude"
    if [[ -d .git ]]; then
        echo "$PWD/.git/objects" >"$OWN/git/objects/info/alternates"
        [[ ! -f .git/index ]] || cp -p .git/index "$OWN/git/index"
        [[ ! -f .git/info/exclude ]] || cat .git/info/exclude >>"$OWN/git/info/exclude"
    fi
    ignore_submodules
    add_all
    # Git ignores these, and they can name plugins for pytest.
    for installed in {,*/}*.egg-info/entry_points.txt; do
        [[ ! -f $installed ]] || own_git add --force -- "$installed"
    done
    own_git write-tree >"$OWN/baseline"
}

ready_for_agent() {
    add_all
    own_git write-tree >"$OWN/installed"
    for pack in .git/objects/pack/*; do
        [[ ! -f $pack ]] || ln "$pack" "$OWN/git/objects/pack" || cp "$pack" "$OWN/git/objects/pack"
    done
    git config --global --add safe.directory "$PWD"
    git config --global user.name >/dev/null || git config --global user.name agent
    git config --global user.email >/dev/null || git config --global user.email agent@localhost
}

write_diff() {
    own_git diff --cached --no-renames --no-ext-diff --no-textconv "$@" "$(<"$OWN/baseline")" \
        >"$OWN/diff"
}

# It is graded before the install command has run, so what that made is no part of it.
agents_diff() {
    local path baseline installed
    baseline=$(<"$OWN/baseline") installed=$(<"$OWN/installed")
    rm -f "$OWN/git/index.lock"
    add_all
    repo_git ls-files -z --cached --ignored --exclude-standard 2>/dev/null |
        own_git update-index --add --remove -z --stdin 2>/dev/null || true
    own_git diff-tree -r -z --name-only --diff-filter=A "$baseline" "$installed" |
        own_git update-index --force-remove -z --stdin
    own_git diff-tree -r -z --name-only --diff-filter=a "$baseline" "$installed" |
        while IFS= read -r -d '' path; do
            if own_git diff --cached --quiet "$installed" -- "$path"; then
                own_git reset --quiet "$baseline" -- "$path"
            fi
        done
    write_diff --binary
}

same_diff_as_binary() {
    echo '* -diff' >"$OWN/git/info/attributes"
    write_diff --binary
}

# Each way that upstream tries, from a clean tree.
apply_patch() {
    local file=$OWN/patch way
    own_git apply "$file" && return
    for way in 'own_git apply --3way' 'own_git apply --reject' \
        'patch --batch --forward --no-backup-if-mismatch --fuzz=5 -p1 -i'; do
        own_git read-tree --reset -u "$(<"$OWN/baseline")"
        own_git clean -fdq
        $way "$file" && return
    done >/dev/null 2>&1
    own_git apply --check --reverse "$file" 2>/dev/null
}

# Of every file that was written or deleted, also one that git ignores. Each hunk is headed by the
# function or the section that it is in.
describe_changes() {
    own_git read-tree -i --reset "$(<"$OWN/baseline")"
    own_git diff-files -z --name-only --diff-filter=D >"$OWN/deleted"
    own_git update-index --force-remove -z --stdin <"$OWN/deleted"
    find . -name .git -prune -o ! -type d -cnewer "$OWN/began" -printf '%P\0' |
        own_git update-index --add --replace -z --stdin
    printf '%s\n' '*.py diff=python' '*.cfg diff=sections' '*.toml diff=sections' \
        >"$OWN/git/info/attributes"
    own_git config diff.sections.xfuncname '^[[:space:]]*\[.*$'
    write_diff --unified=0
}

# Takes the paths on standard input.
restore() {
    local path parent
    own_git read-tree -i --reset "$(<"$OWN/baseline")"
    while IFS= read -r -d '' path; do
        parent=$path
        while [[ $parent == */* ]] && parent=${parent%/*}; do
            [[ -d $parent && ! -L $parent ]] || rm -f -- "$parent"
        done
        rm -rf -- "$path"
        own_git checkout-index --force --quiet -- "$path" || true # It may be a new file.
    done
    touch "$OWN/restored"
}

apply_test_patch() {
    own_git apply --whitespace=nowarn "$OWN/test_patch"
    own_git apply --whitespace=nowarn --cached "$OWN/test_patch" 2>/dev/null || true
    touch "$OWN/restored"
}

list_rewritten() {
    own_git ls-files -z | while IFS= read -r -d '' path; do
        [[ $path != *.py || ! $path -nt $OWN/restored ]] || printf '%s\0' "$path"
    done >"$OWN/rewritten"
}
