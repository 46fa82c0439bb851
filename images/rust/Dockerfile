# Rust. Python is for the supervisor. The plain rustc of Debian 12 is too old for let-else.
ARG BASE=debian:bookworm-slim
FROM ${BASE}

# A base that was made from Debian's packages has these already.
COPY packages.txt /
RUN xargs dpkg --status < /packages.txt > /dev/null 2>&1 \
    || { apt-get update \
        && xargs apt-get install --yes --no-install-recommends < /packages.txt \
        && rm -r /var/lib/apt/lists/*; }

CMD ["python3"]
