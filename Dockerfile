ARG BASE_IMAGE=python:3.11-slim
FROM ${BASE_IMAGE}

COPY . /source
RUN python3 -m pip install --no-cache-dir /source \
    && rm -rf /source \
    && mkdir -p /results /bundles /rows \
    && chown 10001:10001 /results /rows

ENV PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /results
ENTRYPOINT ["tieline"]
