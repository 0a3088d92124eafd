# snapshot CHECKOUT FOLDER makes a git repository of the files as they are now, committed or not.
snapshot() {
    local folder
    folder=$(realpath -m "$2")
    mkdir "$folder"
    (cd "$1" && git ls-files -z --cached --others --exclude-standard | xargs -0 cp --parents -t "$folder")
    git -C "$folder" init --quiet
    git -C "$folder" add --all
    git -C "$folder" -c user.name=ci -c user.email=ci@localhost -c commit.gpgsign=false \
        commit --quiet -m snapshot
}
