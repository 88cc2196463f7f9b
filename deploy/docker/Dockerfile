# Build from the repository's root: docker build -f deploy/docker/Dockerfile -t windstreamer:0.1.0 .
FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml requirements.lock README.md ./
COPY streamer streamer
COPY adapters adapters
COPY windstreamer windstreamer
RUN python -m venv /opt/windstreamer \
    && /opt/windstreamer/bin/pip install --no-cache-dir --constraint requirements.lock '.[registry]'

FROM python:3.11-slim-bookworm
COPY --from=build /opt/windstreamer /opt/windstreamer
# Only /tmp is written to, so the root can be read-only. Loopback would hide the port from outside the container.
ENV PATH=/opt/windstreamer/bin:$PATH \
    NUMBA_CACHE_DIR=/tmp/numba \
    WINDSTREAMER_HTTP__LISTEN=0.0.0.0:9464
USER 10001:10001
WORKDIR /tmp
EXPOSE 9464
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import os, urllib.request; urllib.request.urlopen('http://127.0.0.1:' + os.environ['WINDSTREAMER_HTTP__LISTEN'].split(':')[-1] + '/healthz', timeout=8)"]
ENTRYPOINT ["windstreamer"]
CMD ["run", "--config", "/etc/windstreamer/windstreamer.toml"]
