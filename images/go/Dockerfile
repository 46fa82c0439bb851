# Go. Python is for the supervisor. The Go of Debian 12 is too old for `slices` and `min`.
ARG BASE=debian:trixie-slim
FROM ${BASE}

# A base that was made from Debian's packages has these already.
COPY packages.txt /
RUN xargs dpkg --status < /packages.txt > /dev/null 2>&1 \
    || { apt-get update \
        && xargs apt-get install --yes --no-install-recommends < /packages.txt \
        && rm -r /var/lib/apt/lists/*; }

# Go ships its standard library as source, which each attempt would otherwise compile.
ENV GODEBUG=installgoroot=all
RUN GOCACHE=/tmp/cache go install std && rm -r /tmp/cache

CMD ["python3"]
