# The default sandbox image: Python, its standard library, numpy and pytest.
ARG BASE=python:3.11-slim
FROM ${BASE}

# The root file system is read-only at run time, and the base image ships no bytecode. Without
# this, each attempt would compile what it imports, on its own CPU time.
RUN pip install --no-cache-dir "numpy>=2,<3" "pytest>=8" \
    && python -m compileall -q -x 'site-packages|/tests?/' \
        "$(python -c 'import sysconfig; print(sysconfig.get_path("stdlib"))')"

CMD ["python3"]
