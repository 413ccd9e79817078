# Sourced by the other scripts.

project=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# enter_environment FOLDER [EXTRAS [PIP_OPTION...]]: make the virtual environment if it is missing,
# install the project into it, and put its commands first on PATH. $PYTHON chooses the interpreter.
enter_environment() {
    local folder="$project/$1" python=${PYTHON:-python3}
    if [ ! -x "$folder/bin/pip" ]; then
        if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
            echo "qecd needs Python 3.11 or newer. Name one, as in: PYTHON=python3.12 $0" >&2
            return 2
        fi
        "$python" -m venv "$folder"
    fi
    PATH="$folder/bin:$PATH"
    # pip is slow even when it has nothing to do, so ask it only when the requirements change.
    if ! cmp -s "$project/pyproject.toml" "$folder/installed.toml"; then
        echo "Installing qecd into $1 ..." >&2
        pip install --quiet --disable-pip-version-check --editable "$project${2:+[$2]}" "${@:3}"
        cp "$project/pyproject.toml" "$folder/installed.toml"
    fi
}
