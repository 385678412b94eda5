ARG BASE_IMAGE=python:3.11-slim

# The libraries have a stage of their own, so a change to Tieline does not install them again.
FROM ${BASE_IMAGE} AS libraries
ENV PYTHONUNBUFFERED=1
WORKDIR /results
ENTRYPOINT ["tieline"]
COPY pyproject.toml /source/
RUN python3 -c 'import sys, tomllib; \
project = tomllib.load(sys.stdin.buffer)["project"]; \
print(*project["dependencies"], sep="\n")' </source/pyproject.toml >/source/libraries.txt \
    && python3 -m pip install --no-cache-dir --requirement /source/libraries.txt

FROM libraries
COPY . /source
RUN python3 -m pip install --no-cache-dir /source \
    && rm -rf /source \
    && mkdir -p /results /bundles /rows /homes \
    && chown 10001:10001 /results /rows /homes
USER 10001:10001
