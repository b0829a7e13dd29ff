#!/bin/sh
# Print the path of a Python 3.12 or newer that can make a virtual environment. An argument is the only candidate.
if [ $# -eq 0 ]; then
    set -- python3.12 python3.13 python3.14 python3 python "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[2-9]*/bin/python
fi
for candidate in "$@"; do
    "$candidate" -c 'import ensurepip, sys, venv; assert sys.version_info >= (3, 12); print(sys.executable)' \
        2>/dev/null && exit 0
done
echo "bayests needs Python 3.12 or newer, with its venv module, and none was found." >&2
echo "Install one (on Debian and Ubuntu also python3-venv), or name it: make PYTHON=/path/to/python" >&2
exit 1
